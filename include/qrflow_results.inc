! Part of qrflow.f90, which includes it: what can be read from a solver.

  recursive subroutine get_q(self, q, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    real(c_double), intent(inout), target :: q(:, :)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(view), target :: c_q
    integer(c_int) :: status
    if (is_other_type(self, .false., stat, errmsg)) return
    if (misfit('q', shape(q), [self%rows(), self%columns()], stat, errmsg)) return
    status = QRFLOW_OK
    call view_matrix(q, c_q, status, has_ld=.true.)
    if (status == 0) status = qrflow_get_q(handle_of(self), c_q%flat, c_q%ld)
    call copy_back(c_q)
    call conclude(self, status, stat, errmsg)
  end subroutine get_q

  recursive subroutine get_log_r(self, rlog, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    real(c_double), intent(inout), target :: rlog(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(view), target :: c_rlog
    integer(c_int) :: status
    if (misfit('rlog', shape(rlog), [self%columns()], stat, errmsg)) return
    status = QRFLOW_OK
    call view_vector(rlog, c_rlog, status)
    if (status == 0) status = qrflow_get_log_r(handle_of(self), c_rlog%flat)
    call copy_back(c_rlog)
    call conclude(self, status, stat, errmsg)
  end subroutine get_log_r

  recursive subroutine get_singular_values(self, log_sigma, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    real(c_double), intent(inout), target :: log_sigma(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(view), target :: c_log_sigma
    integer(c_int) :: status
    if (misfit('log_sigma', shape(log_sigma), [self%columns()], stat, errmsg)) return
    status = QRFLOW_OK
    call view_vector(log_sigma, c_log_sigma, status)
    if (status == 0) status = qrflow_get_singular_values(handle_of(self), c_log_sigma%flat)
    call copy_back(c_log_sigma)
    call conclude(self, status, stat, errmsg)
  end subroutine get_singular_values

  recursive subroutine get_state(self, y, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    real(c_double), intent(inout), target :: y(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(view), target :: c_y
    integer(c_int) :: status
    if (misfit('y', shape(y), [self%rows()], stat, errmsg)) return
    status = QRFLOW_OK
    call view_vector(y, c_y, status)
    if (status == 0) status = qrflow_get_state(handle_of(self), c_y%flat)
    call copy_back(c_y)
    call conclude(self, status, stat, errmsg)
  end subroutine get_state

  recursive subroutine get_complement(self, basis, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    real(c_double), intent(inout), target :: basis(:, :)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(view), target :: c_basis
    integer(c_int) :: status
    if (is_other_type(self, .false., stat, errmsg)) return
    if (misfit('basis', shape(basis), [self%rows(), self%rows() - self%columns()], stat, errmsg)) return
    status = QRFLOW_OK
    call view_matrix(basis, c_basis, status, has_ld=.true.)
    if (status == 0) status = qrflow_get_complement(handle_of(self), c_basis%flat, c_basis%ld)
    call copy_back(c_basis)
    call conclude(self, status, stat, errmsg)
  end subroutine get_complement

  recursive subroutine get_unit_triangle(self, u, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    real(c_double), intent(inout), target :: u(:, :)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(view), target :: c_u
    integer(c_int) :: status
    if (is_other_type(self, .false., stat, errmsg)) return
    if (misfit('u', shape(u), [self%columns(), self%columns()], stat, errmsg)) return
    status = QRFLOW_OK
    call view_matrix(u, c_u, status, has_ld=.true.)
    if (status == 0) status = qrflow_get_unit_triangle(handle_of(self), c_u%flat, c_u%ld)
    call copy_back(c_u)
    call conclude(self, status, stat, errmsg)
  end subroutine get_unit_triangle

  recursive subroutine get_a_tilde(self, a, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    real(c_double), intent(inout), target :: a(:, :)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(view), target :: c_a
    integer(c_int) :: status
    if (is_other_type(self, .false., stat, errmsg)) return
    if (misfit('a', shape(a), [self%columns(), self%columns()], stat, errmsg)) return
    status = QRFLOW_OK
    call view_matrix(a, c_a, status, has_ld=.true.)
    if (status == 0) status = qrflow_get_a_tilde(handle_of(self), c_a%flat, c_a%ld)
    call copy_back(c_a)
    call conclude(self, status, stat, errmsg)
  end subroutine get_a_tilde

  recursive subroutine interpolate(self, t, q, rlog, y, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    real(c_double), intent(in) :: t
    real(c_double), intent(inout), target, optional :: q(:, :), rlog(:), y(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(view), target :: c_q, c_rlog, c_y
    integer(c_int) :: status
    if (present(q)) then
      if (is_other_type(self, .false., stat, errmsg)) return
      if (misfit('q', shape(q), [self%rows(), self%columns()], stat, errmsg)) return
    end if
    if (present(rlog)) then
      if (misfit('rlog', shape(rlog), [self%columns()], stat, errmsg)) return
    end if
    if (present(y)) then
      if (misfit('y', shape(y), [self%rows()], stat, errmsg)) return
    end if
    status = QRFLOW_OK
    call view_matrix(q, c_q, status, has_ld=.true.)
    call view_vector(rlog, c_rlog, status)
    call view_vector(y, c_y, status)
    if (status == 0) status = qrflow_interpolate(handle_of(self), t, c_q%flat, c_q%ld, c_rlog%flat, c_y%flat)
    call copy_back(c_q)
    call copy_back(c_rlog)
    call copy_back(c_y)
    call conclude(self, status, stat, errmsg)
  end subroutine interpolate

  recursive subroutine get_exponents(self, exponents, errors, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    real(c_double), intent(inout), target :: exponents(:)
    real(c_double), intent(inout), target, optional :: errors(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(view), target :: c_exponents, c_errors
    integer(c_int) :: status
    if (misfit('exponents', shape(exponents), [self%columns()], stat, errmsg)) return
    if (present(errors)) then
      if (misfit('errors', shape(errors), [self%columns()], stat, errmsg)) return
    end if
    status = QRFLOW_OK
    call view_vector(exponents, c_exponents, status)
    call view_vector(errors, c_errors, status)
    if (status == 0) status = qrflow_get_exponents(handle_of(self), c_exponents%flat, c_errors%flat)
    call copy_back(c_exponents)
    call copy_back(c_errors)
    call conclude(self, status, stat, errmsg)
  end subroutine get_exponents

  recursive subroutine get_window_exponents(self, exponents, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    real(c_double), intent(inout), target :: exponents(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(view), target :: c_exponents
    integer(c_int) :: status
    if (misfit('exponents', shape(exponents), [self%columns()], stat, errmsg)) return
    status = QRFLOW_OK
    call view_vector(exponents, c_exponents, status)
    if (status == 0) status = qrflow_get_window_exponents(handle_of(self), c_exponents%flat)
    call copy_back(c_exponents)
    call conclude(self, status, stat, errmsg)
  end subroutine get_window_exponents

  recursive subroutine get_past_exponents(self, t, exponents, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    real(c_double), intent(in) :: t
    real(c_double), intent(inout), target :: exponents(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(view), target :: c_exponents
    integer(c_int) :: status
    if (misfit('exponents', shape(exponents), [self%columns()], stat, errmsg)) return
    status = QRFLOW_OK
    call view_vector(exponents, c_exponents, status)
    if (status == 0) status = qrflow_get_past_exponents(handle_of(self), t, c_exponents%flat)
    call copy_back(c_exponents)
    call conclude(self, status, stat, errmsg)
  end subroutine get_past_exponents

  recursive subroutine get_instant_exponents(self, exponents, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    real(c_double), intent(inout), target :: exponents(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(view), target :: c_exponents
    integer(c_int) :: status
    if (misfit('exponents', shape(exponents), [self%columns()], stat, errmsg)) return
    status = QRFLOW_OK
    call view_vector(exponents, c_exponents, status)
    if (status == 0) status = qrflow_get_instant_exponents(handle_of(self), c_exponents%flat)
    call copy_back(c_exponents)
    call conclude(self, status, stat, errmsg)
  end subroutine get_instant_exponents

  recursive subroutine get_precision(self, precision, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    real(c_double), intent(inout) :: precision
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call conclude(self, qrflow_get_precision(handle_of(self), precision), stat, errmsg)
  end subroutine get_precision

  recursive subroutine get_raised_tolerance(self, tolerance, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    real(c_double), intent(inout) :: tolerance
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call conclude(self, qrflow_get_raised_tolerance(handle_of(self), tolerance), stat, errmsg)
  end subroutine get_raised_tolerance

  recursive subroutine get_dimension(self, dimension, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    real(c_double), intent(inout) :: dimension
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call conclude(self, qrflow_get_dimension(handle_of(self), dimension), stat, errmsg)
  end subroutine get_dimension

  recursive subroutine get_positive_sum(self, total, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    real(c_double), intent(inout) :: total
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call conclude(self, qrflow_get_positive_sum(handle_of(self), total), stat, errmsg)
  end subroutine get_positive_sum

  recursive subroutine get_column_rejections(self, counts, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    integer(c_int64_t), intent(inout) :: counts(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    integer(c_int64_t), allocatable :: c_counts(:)
    integer(c_int) :: status
    integer :: failure
    if (misfit('counts', shape(counts), [self%columns()], stat, errmsg)) return
    allocate (c_counts(size(counts)), stat=failure)
    status = no_room
    if (failure == 0) status = qrflow_get_column_rejections(handle_of(self), c_counts)
    if (status == 0) counts = c_counts
    call conclude(self, status, stat, errmsg)
  end subroutine get_column_rejections

  ! For each event: 1 if the last step ended where its g rose through zero, -1 if it fell, and otherwise 0.
  recursive subroutine get_events(self, fired, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    integer, intent(inout) :: fired(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    integer(c_int), allocatable :: c_fired(:)
    integer(c_int) :: status
    integer :: m, failure
    m = size(fired)
    if (associated(bridge_of(self))) m = self%own%bridge%event_count
    if (refused(m == 0 .and. size(fired) > 0, 'fired must be empty, as the solver has no events', stat, errmsg)) return
    if (misfit('fired', shape(fired), [m], stat, errmsg)) return
    allocate (c_fired(m), stat=failure)
    status = no_room
    if (failure == 0) status = qrflow_get_events(handle_of(self), size(c_fired, kind=c_int), c_fired)
    if (status == 0) fired = c_fired
    call conclude(self, status, stat, errmsg)
  end subroutine get_events

  recursive subroutine check_jacobian(self, t, y, row, column, error, transposed, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    real(c_double), intent(in) :: t
    real(c_double), intent(in), target :: y(:)
    integer, intent(inout), optional :: row, column
    real(c_double), intent(inout), optional :: error
    logical, intent(out), optional :: transposed
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(view), target :: c_y
    integer(c_int) :: status, flag, place(2)
    if (misfit('y', shape(y), [self%rows()], stat, errmsg)) return
    flag = 0
    place = 0
    status = QRFLOW_OK
    call view_vector(y, c_y, status)
    if (status == 0) status = qrflow_check_jacobian(handle_of(self), t, c_y%flat, place(1), place(2), error, flag)
    if (present(row) .and. place(1) > 0) row = place(1)
    if (present(column) .and. place(2) > 0) column = place(2)
    if (present(transposed)) transposed = flag /= 0
    call conclude(self, status, stat, errmsg)
  end subroutine check_jacobian

  ! n, or 0 where the solver cannot be read.
  recursive integer function rows(self)
    class(qrflow_solver), intent(in) :: self
    integer(c_int) :: n
    n = 0
    rows = 0
    if (qrflow_get_shape(handle_of(self), n=n) == QRFLOW_OK) rows = n
  end function rows

  ! The current p, likewise.
  recursive integer function columns(self)
    class(qrflow_solver), intent(in) :: self
    integer(c_int) :: p
    p = 0
    columns = 0
    if (qrflow_get_shape(handle_of(self), p=p) == QRFLOW_OK) columns = p
  end function columns

  recursive real(c_double) function current_time(self)
    class(qrflow_solver), intent(in) :: self
    current_time = qrflow_time(handle_of(self))
  end function current_time

  ! QRFLOW_STEPS or one of its kind, or -1 where there is none to give.
  recursive function statistic(self, which) result(count)
    class(qrflow_solver), intent(in) :: self
    integer(c_int), intent(in) :: which
    integer(c_int64_t) :: count
    count = 0
    if (qrflow_get_statistic(handle_of(self), which, count) /= QRFLOW_OK) count = -1
  end function statistic

  recursive subroutine get_method(self, method, pair, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    integer(c_int), intent(inout), optional :: method, pair
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call conclude(self, qrflow_get_method(handle_of(self), method, pair), stat, errmsg)
  end subroutine get_method
