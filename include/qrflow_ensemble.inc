! Part of qrflow.f90, which includes it: ensembles, and finite-time exponents.

  ! qrflow_lyapunov for many members at once: see qrflow_ensemble. Each array has a column for each member.
  ! `dt` makes `field` a map with that step. A member that fails is no failure of the call, and one with
  ! status 13 still has its exponents.
  recursive subroutine qrflow_lyapunov_ensemble(field, parameters, y, transient, duration, exponents, statuses, errors, &
      jacobian, tol, dt, data, stat, errmsg)
    procedure(qrflow_batch_field) :: field
    real(c_double), intent(in) :: transient, duration
    real(c_double), intent(in), target :: parameters(:, :)
    real(c_double), intent(inout), target :: y(:, :), exponents(:, :)
    integer, intent(inout) :: statuses(:)
    real(c_double), intent(inout), target, optional :: errors(:, :)
    procedure(qrflow_batch_matrix), optional :: jacobian
    real(c_double), intent(in), optional :: tol, dt
    class(*), intent(inout), target, optional :: data
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call run_members(.false., field, parameters, y, transient, duration, exponents, statuses, errors, jacobian, tol, dt, data, &
        stat, errmsg)
  end subroutine qrflow_lyapunov_ensemble

  ! The finite-time exponents of many members from t0 to t1, as for an FTLE field: see qrflow_finite_time. `exponents` has the
  ! shape of y.
  recursive subroutine qrflow_finite_time_exponents(field, parameters, y, t0, t1, exponents, statuses, jacobian, tol, &
      data, stat, errmsg)
    procedure(qrflow_batch_field) :: field
    real(c_double), intent(in) :: t0, t1
    real(c_double), intent(in), target :: parameters(:, :)
    real(c_double), intent(inout), target :: y(:, :), exponents(:, :)
    integer, intent(inout) :: statuses(:)
    procedure(qrflow_batch_matrix), optional :: jacobian
    real(c_double), intent(in), optional :: tol
    class(*), intent(inout), target, optional :: data
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    if (misfit('exponents', shape(exponents), shape(y), stat, errmsg)) return
    call run_members(.true., field, parameters, y, t0, t1, exponents, statuses, jacobian=jacobian, tol=tol, data=data, stat=stat, &
        errmsg=errmsg)
  end subroutine qrflow_finite_time_exponents

  ! Either of those, with its two times.
  recursive subroutine run_members(is_finite_time, field, parameters, y, first, second, exponents, statuses, errors, &
      jacobian, tol, dt, data, stat, errmsg)
    logical, intent(in) :: is_finite_time
    procedure(qrflow_batch_field) :: field
    real(c_double), intent(in) :: first, second
    real(c_double), intent(in), target :: parameters(:, :)
    real(c_double), intent(inout), target :: y(:, :), exponents(:, :)
    integer, intent(inout) :: statuses(:)
    real(c_double), intent(inout), target, optional :: errors(:, :)
    procedure(qrflow_batch_matrix), optional :: jacobian
    real(c_double), intent(in), optional :: tol, dt
    class(*), intent(inout), target, optional :: data
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(view), target :: c_parameters, c_y, c_exponents, c_errors
    type(batch_callbacks), target :: bridge
    integer(c_int), allocatable :: c_statuses(:)
    integer(c_int) :: status
    integer :: failure
    real(c_double) :: tolerance, spacing
    if (misfit('parameters(1, :)', [size(parameters, 2)], [size(y, 2)], stat, errmsg)) return
    if (misfit('exponents(1, :)', [size(exponents, 2)], [size(y, 2)], stat, errmsg)) return
    if (misfit('statuses', shape(statuses), [size(y, 2)], stat, errmsg)) return
    if (present(errors)) then
      if (misfit('errors', shape(errors), shape(exponents), stat, errmsg)) return
    end if
    tolerance = 1e-8_c_double
    if (present(tol)) tolerance = tol
    spacing = 0
    if (present(dt)) spacing = dt
    bridge%field => field
    bridge%k = size(parameters, 1)
    bridge%data => bridge%nothing
    if (present(data)) bridge%data => data
    if (present(jacobian)) bridge%jacobian => jacobian
    allocate (c_statuses(size(statuses)), source=QRFLOW_OK, stat=failure)
    status = merge(QRFLOW_OK, no_room, failure == 0)
    call view_matrix(parameters, c_parameters, status, has_ld=.false.)
    call view_matrix(y, c_y, status, has_ld=.false.)
    call view_matrix(exponents, c_exponents, status, has_ld=.false.)
    call view_matrix(errors, c_errors, status, has_ld=.false.)
    ! A null procedure pointer would do for an absent Jacobian, but gfortran's -fcheck stops at one.
    if (status == 0 .and. present(jacobian)) then
      call run(call_batch_matrix)
    else if (status == 0) then
      call run()
    end if
    call copy_back(c_y)
    call copy_back(c_exponents)
    call copy_back(c_errors)
    if (status == QRFLOW_OK) statuses = c_statuses
    call report(status, stat, errmsg)
  contains
    recursive subroutine run(c_jacobian)
      procedure(qrflow_batch_fn), optional :: c_jacobian
      if (is_finite_time) then
        status = qrflow_finite_time(c_size(size(y, 1)), c_size(size(y, 2)), c_size(bridge%k), call_batch_field, c_jacobian, &
            c_loc(bridge), c_parameters%flat, c_y%flat, first, second, tolerance, c_exponents%flat, c_statuses)
      else
        status = qrflow_ensemble(c_size(size(y, 1)), c_size(size(exponents, 1)), c_size(size(y, 2)), c_size(bridge%k), &
            call_batch_field, c_jacobian, c_loc(bridge), spacing, c_parameters%flat, c_y%flat, first, second, &
            tolerance, c_exponents%flat, c_errors%flat, c_statuses)
      end if
    end subroutine run
  end subroutine run_members

  recursive integer(c_int) function call_batch_field(n, m, t, y, c, out, user) bind(c, name='')
    integer(c_int), value :: n, m
    real(c_double), intent(in) :: t(m), y(m, n), c(m, *)
    real(c_double), intent(inout) :: out(m, n, *)
    type(c_ptr), value :: user
    type(batch_callbacks), pointer :: bridge
    call c_f_pointer(user, bridge)
    call bridge%field(t, y, c(:, :bridge%k), out(:, :, 1), bridge%data)
    call_batch_field = 0
  end function call_batch_field

  recursive integer(c_int) function call_batch_matrix(n, m, t, y, c, out, user) bind(c, name='')
    integer(c_int), value :: n, m
    real(c_double), intent(in) :: t(m), y(m, n), c(m, *)
    real(c_double), intent(inout) :: out(m, n, *)
    type(c_ptr), value :: user
    type(batch_callbacks), pointer :: bridge
    call c_f_pointer(user, bridge)
    call bridge%jacobian(t, y, c(:, :bridge%k), out(:, :, :n), bridge%data)
    call_batch_matrix = 0
  end function call_batch_matrix
