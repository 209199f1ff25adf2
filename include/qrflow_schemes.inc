! Part of qrflow.f90, which includes it: delay equations and stochastic equations.

  ! init for a delay equation: see qrflow_new_delay and qrflow_set_delay_functions. It starts with no y0.
  recursive subroutine init_delay(self, n, p, delays, field, history, jacobian, varying, observer, data, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    integer, intent(in) :: n, p
    real(c_double), intent(in), contiguous :: delays(:)
    procedure(qrflow_delay_field) :: field
    procedure(qrflow_history) :: history
    procedure(qrflow_delay_matrix), optional :: jacobian
    procedure(qrflow_history), optional :: varying
    procedure(qrflow_observer), optional :: observer
    class(*), intent(inout), target, optional :: data
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    integer(c_int) :: status
    if (.not. make(self, n, p, .false., observer, data, stat, errmsg, delays)) return
    self%own%bridge%delayed => field
    self%own%bridge%history => history
    if (present(jacobian)) self%own%bridge%delayed_matrix => jacobian
    if (present(varying)) self%own%bridge%varying => varying
    status = QRFLOW_OK
    if (present(jacobian) .and. present(varying)) then
      status = qrflow_set_delay_functions(handle_of(self), call_delayed_matrix, call_varying)
    else if (present(jacobian)) then
      status = qrflow_set_delay_functions(handle_of(self), call_delayed_matrix)
    else if (present(varying)) then
      status = qrflow_set_delay_functions(handle_of(self), varying=call_varying)
    end if
    call report(status, stat, errmsg)
  end subroutine init_delay

  ! `diffusion` sets the n by m matrix G of dy = f dt + G dW. The defaults are the seed 0 and Ito's reading.
  recursive subroutine set_noise(self, m, diffusion, dt, seed, stratonovich, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    integer, intent(in) :: m
    procedure(qrflow_matrix) :: diffusion
    real(c_double), intent(in) :: dt
    integer(c_int64_t), intent(in), optional :: seed
    logical, intent(in), optional :: stratonovich
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    integer(c_int64_t) :: path
    integer(c_int) :: reading, status
    path = 0
    if (present(seed)) path = seed
    reading = 0
    if (present(stratonovich)) reading = merge(1_c_int, 0_c_int, stratonovich)
    status = qrflow_set_noise(handle_of(self), c_size(m), call_diffusion, reading, path, dt)
    if (status == QRFLOW_OK) self%own%bridge%diffusion => diffusion
    if (status == QRFLOW_OK) self%own%bridge%noise_count = m
    call conclude(self, status, stat, errmsg)
  end subroutine set_noise

  ! The leading size(exponents) Lyapunov exponents of a delay equation in n variables: see qrflow_delay_spectrum.
  ! `tol` defaults to 1e-8.
  recursive subroutine qrflow_delay_lyapunov(field, history, n, delays, transient, duration, exponents, errors, tol, &
      data, stat, errmsg)
    procedure(qrflow_delay_field) :: field
    procedure(qrflow_history) :: history
    integer, intent(in) :: n
    real(c_double), intent(in), contiguous :: delays(:)
    real(c_double), intent(in) :: transient, duration
    real(c_double), intent(inout) :: exponents(:)
    real(c_double), intent(inout), optional :: errors(:)
    real(c_double), intent(in), optional :: tol
    class(*), intent(inout), target, optional :: data
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(qrflow_solver) :: solver
    integer :: status, reading
    character(1024) :: message
    if (present(errors)) then
      if (misfit('errors', shape(errors), shape(exponents), stat, errmsg)) return
    end if
    call solver%init_delay(n, size(exponents), delays, field, history, data=data, stat=status, errmsg=message)
    if (status == 0) call solver%set(rtol=tol, stat=status, errmsg=message)
    if (status == 0) call solver%find_spectrum(transient, duration, stat=status, errmsg=message)
    if (status == QRFLOW_OK .or. status == QRFLOW_UNVERIFIED) then
      call solver%get_exponents(exponents, errors, reading, message)
      if (reading /= QRFLOW_OK) status = reading
    end if
    call report(int(status, c_int), stat, errmsg, message)
  end subroutine qrflow_delay_lyapunov

  ! qrflow_lyapunov with the noise of set_noise.
  recursive subroutine qrflow_noisy_lyapunov(drift, diffusion, m, dt, y, transient, duration, exponents, errors, seed, &
      stratonovich, data, stat, errmsg)
    procedure(qrflow_field) :: drift
    procedure(qrflow_matrix) :: diffusion
    integer, intent(in) :: m
    real(c_double), intent(in) :: dt, transient, duration
    real(c_double), intent(inout) :: y(:), exponents(:)
    real(c_double), intent(inout), optional :: errors(:)
    integer(c_int64_t), intent(in), optional :: seed
    logical, intent(in), optional :: stratonovich
    class(*), intent(inout), target, optional :: data
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(qrflow_solver) :: solver
    integer :: status
    character(1024) :: message
    call solver%init(size(y), size(exponents), drift, data=data, stat=status, errmsg=message)
    if (status == 0) call solver%set_noise(m, diffusion, dt, seed, stratonovich, status, message)
    call in_one_call(solver, status, message, y, transient, duration, exponents, errors, stat=stat, errmsg=errmsg)
  end subroutine qrflow_noisy_lyapunov

  recursive integer(c_int) function call_delayed(n, m, t, y, past, out, user) bind(c, name='')
    integer(c_int), value :: n, m
    real(c_double), value :: t
    real(c_double), intent(in) :: y(n), past(n, m)
    real(c_double), intent(inout) :: out(*)
    type(c_ptr), value :: user
    type(callbacks), pointer :: bridge
    call c_f_pointer(user, bridge)
    call bridge%delayed(t, y, past, out(:n), bridge%data)
    call_delayed = 0
  end function call_delayed

  recursive integer(c_int) function call_delayed_matrix(n, m, t, y, past, out, user) bind(c, name='')
    integer(c_int), value :: n, m
    real(c_double), value :: t
    real(c_double), intent(in) :: y(n), past(n, m)
    real(c_double), intent(inout) :: out(*)
    type(c_ptr), value :: user
    type(callbacks), pointer :: bridge
    call c_f_pointer(user, bridge)
    call as_matrix(out)
    call_delayed_matrix = 0
  contains
    recursive subroutine as_matrix(a)
      real(c_double), intent(inout) :: a(n, n*(m + 1))
      call bridge%delayed_matrix(t, y, past, a, bridge%data)
    end subroutine as_matrix
  end function call_delayed_matrix

  recursive integer(c_int) function call_history(n, t, y, user) bind(c, name='')
    integer(c_int), value :: n
    real(c_double), value :: t
    real(c_double), intent(inout) :: y(n)
    type(c_ptr), value :: user
    type(callbacks), pointer :: bridge
    call c_f_pointer(user, bridge)
    call bridge%history(t, y, bridge%data)
    call_history = 0
  end function call_history

  recursive integer(c_int) function call_varying(n, t, y, user) bind(c, name='')
    integer(c_int), value :: n
    real(c_double), value :: t
    real(c_double), intent(inout) :: y(n)
    type(c_ptr), value :: user
    type(callbacks), pointer :: bridge
    call c_f_pointer(user, bridge)
    call bridge%varying(t, y, bridge%data)
    call_varying = 0
  end function call_varying

  recursive integer(c_int) function call_diffusion(n, t, y, out, user) bind(c, name='')
    integer(c_int), value :: n
    real(c_double), value :: t
    real(c_double), intent(in) :: y(n)
    real(c_double), intent(inout) :: out(n)
    type(c_ptr), value :: user
    type(callbacks), pointer :: bridge
    call c_f_pointer(user, bridge)
    call as_matrix(out)
    call_diffusion = 0
  contains
    recursive subroutine as_matrix(g)
      real(c_double), intent(inout) :: g(n, bridge%noise_count)
      call bridge%diffusion(t, y, g, bridge%data)
    end subroutine as_matrix
  end function call_diffusion
