! Part of qrflow.f90, which includes it: the one-call forms.

  ! The leading size(exponents) Lyapunov exponents of y' = field(t, y) in one call: see qrflow_spectrum.
  ! y goes from the state at t = 0 to the last good one, whose time is `t`. `tol` defaults to 1e-8,
  ! and `atol` to `tol`. `max_step` keeps steps from passing over a brief pulse. `events`, `directions` and `reset`
  ! are as for set_events, and `verify` as for set_verification. With status 13 all results are still written.
  ! For a large system give `apply`, which multiplies by the Jacobian, in place of `jacobian`.
  ! `smooth`, `precision`, `modes` and `threads` are as for set.
  recursive subroutine qrflow_lyapunov(field, y, transient, duration, exponents, errors, jacobian, tol, data, t, &
      stat, errmsg, max_step, atol, events, directions, reset, verify, apply, smooth, precision, modes, threads)
    procedure(qrflow_field) :: field
    real(c_double), intent(inout) :: y(:), exponents(:)
    real(c_double), intent(in) :: transient, duration
    real(c_double), intent(inout), optional :: errors(:), t
    procedure(qrflow_matrix), optional :: jacobian
    real(c_double), intent(in), optional :: tol, max_step, atol, precision
    class(*), intent(inout), target, optional :: data
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    procedure(qrflow_events), optional :: events
    integer, intent(in), optional :: directions(:), modes, threads
    procedure(qrflow_reset), optional :: reset
    logical, intent(in), optional :: verify, smooth
    procedure(qrflow_apply), optional :: apply
    type(qrflow_solver) :: solver
    real(c_double) :: tolerance
    integer :: status
    character(1024) :: message
    tolerance = 1e-8_c_double
    if (present(tol)) tolerance = tol
    call solver%init(size(y), size(exponents), field, jacobian, apply, data=data, stat=status, errmsg=message)
    if (status == 0) call solver%set(rtol=tolerance, atol=atol, max_step=max_step, smooth=smooth, precision=precision, &
        modes=modes, threads=threads, stat=status, errmsg=message)
    if (status == 0) call solver%set_events(events, directions, reset, status, message)
    if (status == 0 .and. present(verify)) call solver%set_verification(verify, status, message)
    call in_one_call(solver, status, message, y, transient, duration, exponents, errors, t, stat, errmsg)
  end subroutine qrflow_lyapunov

  ! The same for a map with the step `dt`, which defaults to 1: see qrflow_map_spectrum.
  recursive subroutine qrflow_map_lyapunov(map, y, transient, duration, exponents, errors, jacobian, dt, data, t, &
      stat, errmsg, verify, apply, smooth, precision)
    procedure(qrflow_field) :: map
    real(c_double), intent(inout) :: y(:), exponents(:)
    real(c_double), intent(in) :: transient, duration
    real(c_double), intent(inout), optional :: errors(:), t
    procedure(qrflow_matrix), optional :: jacobian
    real(c_double), intent(in), optional :: dt, precision
    class(*), intent(inout), target, optional :: data
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    logical, intent(in), optional :: verify, smooth
    procedure(qrflow_apply), optional :: apply
    type(qrflow_solver) :: solver
    real(c_double) :: spacing
    integer :: status
    character(1024) :: message
    spacing = 1
    if (present(dt)) spacing = dt
    call solver%init(size(y), size(exponents), matrix=jacobian, apply=apply, data=data, stat=status, errmsg=message)
    if (status == 0) call solver%set_map(spacing, map, status, message)
    if (status == 0) call solver%set(smooth=smooth, precision=precision, stat=status, errmsg=message)
    if (status == 0 .and. present(verify)) call solver%set_verification(verify, status, message)
    call in_one_call(solver, status, message, y, transient, duration, exponents, errors, t, stat, errmsg)
  end subroutine qrflow_map_lyapunov

  ! The rest of a one-call form, whose solver was made with this status and message.
  recursive subroutine in_one_call(solver, status, message, y, transient, duration, exponents, errors, t, stat, errmsg)
    type(qrflow_solver), intent(inout) :: solver
    integer, intent(inout) :: status
    character(*), intent(inout) :: message
    real(c_double), intent(inout) :: exponents(:)
    real(c_double), intent(inout), target :: y(:)
    real(c_double), intent(in) :: transient, duration
    real(c_double), intent(inout), optional :: errors(:), t
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(view), target :: c_y
    integer(c_int) :: room
    integer :: reading
    if (present(errors)) then
      if (misfit('errors', shape(errors), shape(exponents), stat, errmsg)) return
    end if
    ! One view serves both ends, so that the last state cannot be lost for want of memory.
    room = QRFLOW_OK
    if (status == 0) call view_vector(y, c_y, room)
    if (room /= QRFLOW_OK) then
      call report(room, stat, errmsg)
      return
    end if
    if (status == 0) call solver%find_spectrum(transient, duration, c_y%flat, status, message)
    if (status == QRFLOW_OK .or. status == QRFLOW_UNVERIFIED) then
      call solver%get_exponents(exponents, errors, reading, message)
      if (reading /= QRFLOW_OK) status = reading
    end if
    if (any(status == [QRFLOW_OK, QRFLOW_TOO_MUCH_WORK, QRFLOW_STEP_TOO_SMALL, QRFLOW_NOT_FINITE, QRFLOW_SLIDING, &
        QRFLOW_UNVERIFIED])) then
      call solver%get_state(c_y%flat)
      call copy_back(c_y)
      if (present(t)) t = solver%time()
    end if
    call report(int(status, c_int), stat, errmsg, message)
  end subroutine in_one_call
