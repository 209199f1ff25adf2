! qrflow for Fortran 2018. Compile this file with your program, link with -lqrflow, and `use qrflow`.
! It needs qrflow_c.inc beside it. qrflow.h documents every argument. MIT OR Apache-2.0.

include 'qrflow_c.inc'

! The solver as a derived type, and all of qrflow_c besides.
!
! Each procedure does what its C namesake does. Arrays may be sections, and their shapes are checked. With
! `stat`, a failure gives its status there and its message in `errmsg`; without, it stops the program.
module qrflow
  use qrflow_c
  implicit none
  private :: callbacks, call_field, call_matrix, call_apply, call_observer, state_of, report, refused, misfit
  private :: init, set, start, step, advance, advance_until, add_columns, reset_averages, reset_window, save, &
      load, get_q, get_log_r, get_state, get_complement, get_unit_triangle, get_a_tilde, interpolate, get_exponents, &
      get_window_exponents, get_instant_exponents, get_dimension, get_positive_sum, get_column_rejections, &
      check_jacobian, find_spectrum, rows, columns, current_time, statistic, is_busy, release, finalise, refuse_copy

  type :: qrflow_solver
    private
    type(c_ptr) :: handle = c_null_ptr
    type(callbacks), pointer :: bridge => null()
    integer :: choice(2) = QRFLOW_AUTO
  contains
    procedure :: init, set, start, step, advance, advance_until, add_columns, reset_averages, reset_window, &
        save, load, get_q, get_log_r, get_state, get_complement, get_unit_triangle, get_a_tilde, interpolate, &
        get_exponents, get_window_exponents, get_instant_exponents, get_dimension, get_positive_sum, &
        get_column_rejections, check_jacobian, find_spectrum, rows, columns, statistic
    ! Procedures of these two names would shadow GNU Fortran's intrinsics.
    procedure :: time => current_time, free => release
    procedure, private :: is_busy, refuse_copy
    generic :: assignment(=) => refuse_copy
    final :: finalise
  end type

  ! Use module or external procedures. An internal one would need an executable stack.
  abstract interface
    subroutine qrflow_field(t, y, dydt, data)
      import
      real(c_double), intent(in) :: t, y(:)
      real(c_double), intent(out) :: dydt(:)
      class(*), intent(inout) :: data
    end subroutine
    ! Sets every entry that is ever non-zero. For a linear system, y is empty.
    subroutine qrflow_matrix(t, y, a, data)
      import
      real(c_double), intent(in) :: t, y(:)
      real(c_double), intent(inout) :: a(:, :)
      class(*), intent(inout) :: data
    end subroutine
    subroutine qrflow_apply(t, y, x, ax, data)
      import
      real(c_double), intent(in) :: t, y(:), x(:, :)
      real(c_double), intent(out) :: ax(:, :)
      class(*), intent(inout) :: data
    end subroutine
    ! Called after each accepted step. Setting `halt` stops the run.
    subroutine qrflow_observer(solver, t, halt, data)
      import
      class(qrflow_solver), intent(inout) :: solver
      real(c_double), intent(in) :: t
      logical, intent(inout) :: halt
      class(*), intent(inout) :: data
    end subroutine
  end interface

  ! What the C `user` pointer addresses.
  type :: callbacks
    procedure(qrflow_field), pointer, nopass :: field => null()
    procedure(qrflow_matrix), pointer, nopass :: matrix => null()
    procedure(qrflow_apply), pointer, nopass :: apply => null()
    procedure(qrflow_observer), pointer, nopass :: observer => null()
    class(*), pointer :: data => null()
    class(qrflow_solver), pointer :: solver => null()
    ! Stands in for absent data.
    integer :: nothing = 0
    logical :: observing = .false.
  end type

contains

  ! The leading size(exponents) Lyapunov exponents of y' = field(t, y) in one call: see qrflow_spectrum.
  ! y goes from the state at t = 0 to the last good one, whose time is `t`. `tol` defaults to 1e-8,
  ! and `atol` to `tol`. `max_step` keeps steps from passing over a brief pulse.
  recursive subroutine qrflow_lyapunov(field, y, transient, duration, exponents, errors, jacobian, tol, data, t, &
      stat, errmsg, max_step, atol)
    procedure(qrflow_field) :: field
    real(c_double), intent(inout) :: y(:), exponents(:)
    real(c_double), intent(in) :: transient, duration
    real(c_double), intent(inout), optional :: errors(:), t
    procedure(qrflow_matrix), optional :: jacobian
    real(c_double), intent(in), optional :: tol, max_step, atol
    class(*), intent(inout), target, optional :: data
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(qrflow_solver) :: solver
    real(c_double) :: tolerance
    integer :: status
    character(1024) :: message
    if (present(errors)) then
      if (misfit('errors', shape(errors), shape(exponents), stat, errmsg)) return
    end if
    tolerance = 1e-8_c_double
    if (present(tol)) tolerance = tol
    message = ''
    call solver%init(size(y), size(exponents), field, jacobian, data=data, stat=status, errmsg=message)
    if (status == 0) call solver%set(rtol=tolerance, atol=atol, max_step=max_step, stat=status, errmsg=message)
    if (status == 0) call solver%find_spectrum(transient, duration, y, status, message)
    if (status == 0) call solver%get_exponents(exponents, errors, status, message)
    if (any(status == [QRFLOW_OK, QRFLOW_TOO_MUCH_WORK, QRFLOW_STEP_TOO_SMALL, QRFLOW_NOT_FINITE, QRFLOW_SLIDING])) then
      call solver%get_state(y)
      if (present(t)) t = solver%time()
    end if
    call report(status, stat, errmsg, message)
  end subroutine

  ! Makes a solver for p columns of a system of size n. Give `matrix` or `apply` for a linear system; give
  ! `field`, with one of them or neither, for a nonlinear one. `data` is handed to the callbacks: it must be a
  ! target that outlives the solver.
  recursive subroutine init(self, n, p, field, matrix, apply, observer, data, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    integer, intent(in) :: n, p
    procedure(qrflow_field), optional :: field
    procedure(qrflow_matrix), optional :: matrix
    procedure(qrflow_apply), optional :: apply
    procedure(qrflow_observer), optional :: observer
    class(*), intent(inout), target, optional :: data
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(callbacks), pointer :: bridge
    type(c_ptr) :: handle
    integer :: status
    if (refused(self%is_busy(), 'init is not allowed from a callback of the same solver', stat, errmsg)) return
    if (refused(present(matrix) .and. present(apply), 'give matrix or apply, not both', stat, errmsg)) return
    allocate (bridge)
    bridge%data => bridge%nothing
    if (present(data)) bridge%data => data
    handle = c_null_ptr
    status = qrflow_new(n, p, c_loc(bridge), handle)
    if (status /= QRFLOW_OK) then
      deallocate (bridge)
      call report(status, stat, errmsg)
      return
    end if
    call self%free()
    self%handle = handle
    self%bridge => bridge
    if (present(field)) bridge%field => field
    if (present(matrix)) bridge%matrix => matrix
    if (present(apply)) bridge%apply => apply
    if (present(observer)) bridge%observer => observer
    if (present(field) .and. status == 0) status = qrflow_set_field(handle, call_field)
    if (present(matrix) .and. status == 0) status = qrflow_set_matrix(handle, call_matrix)
    if (present(apply) .and. status == 0) status = qrflow_set_apply(handle, call_apply)
    if (present(observer) .and. status == 0) status = qrflow_set_observer(handle, call_observer)
    call report(status, stat, errmsg)
  end subroutine

  ! Changes the settings that are given, up to the first that is refused. `atol` defaults to `rtol`. `first_step`
  ! returns to variable steps.
  recursive subroutine set(self, method, pair, rtol, atol, state_atol, fixed_step, first_step, max_step, &
      step_limit, track_r, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    integer, intent(in), optional :: method, pair
    real(c_double), intent(in), optional :: rtol, atol, state_atol(:), fixed_step, first_step, max_step
    integer(c_int64_t), intent(in), optional :: step_limit
    logical, intent(in), optional :: track_r
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    integer :: status, choice(2)
    if (refused(present(atol) .and. .not. present(rtol), 'atol needs rtol beside it', stat, errmsg)) return
    if (present(state_atol)) then
      if (misfit('state_atol', shape(state_atol), [self%rows()], stat, errmsg)) return
    end if
    status = QRFLOW_OK
    if (present(method) .or. present(pair)) then
      choice = self%choice
      if (present(method)) choice(1) = method
      if (present(pair)) choice(2) = pair
      status = qrflow_set_method(self%handle, choice(1), choice(2))
      if (status == 0) self%choice = choice
    end if
    if (present(atol) .and. status == 0) then
      status = qrflow_set_tolerance(self%handle, rtol, atol)
    else if (present(rtol) .and. status == 0) then
      status = qrflow_set_tolerance(self%handle, rtol, rtol)
    end if
    if (present(state_atol) .and. status == 0) status = qrflow_set_state_tolerances(self%handle, state_atol)
    if (present(fixed_step) .and. status == 0) status = qrflow_set_fixed_step(self%handle, fixed_step)
    if (present(first_step) .and. status == 0) status = qrflow_set_variable_step(self%handle, first_step)
    if (present(max_step) .and. status == 0) status = qrflow_set_max_step(self%handle, max_step)
    if (present(step_limit) .and. status == 0) status = qrflow_set_step_limit(self%handle, step_limit)
    if (present(track_r) .and. status == 0) status = qrflow_set_track_r(self%handle, merge(1, 0, track_r))
    call report(status, stat, errmsg)
  end subroutine

  ! Starts at t0, from the state y0 if there is a field, and from x0 or generic columns.
  recursive subroutine start(self, t0, y0, x0, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    real(c_double), intent(in) :: t0
    real(c_double), intent(in), optional :: y0(:), x0(:, :)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    if (present(y0)) then
      if (misfit('y0', shape(y0), [self%rows()], stat, errmsg)) return
    end if
    if (present(x0)) then
      if (misfit('x0', shape(x0), [self%rows(), self%columns()], stat, errmsg)) return
    end if
    call report(qrflow_start(self%handle, t0, y0, x0, self%rows()), stat, errmsg)
  end subroutine

  recursive subroutine find_spectrum(self, transient, duration, y0, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    real(c_double), intent(in) :: transient, duration
    real(c_double), intent(in), optional :: y0(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    if (present(y0)) then
      if (misfit('y0', shape(y0), [self%rows()], stat, errmsg)) return
    end if
    call report(qrflow_find_spectrum(self%handle, y0, transient, duration), stat, errmsg)
  end subroutine

  recursive subroutine step(self, tend, stat, errmsg)
    class(qrflow_solver), intent(inout), target :: self
    real(c_double), intent(in) :: tend
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    if (associated(self%bridge)) self%bridge%solver => self
    call report(qrflow_step(self%handle, tend), stat, errmsg)
  end subroutine

  recursive subroutine advance(self, tend, stat, errmsg)
    class(qrflow_solver), intent(inout), target :: self
    real(c_double), intent(in) :: tend
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    if (associated(self%bridge)) self%bridge%solver => self
    call report(qrflow_advance(self%handle, tend), stat, errmsg)
  end subroutine

  recursive subroutine advance_until(self, error, tend, stat, errmsg)
    class(qrflow_solver), intent(inout), target :: self
    real(c_double), intent(in) :: error, tend
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    if (associated(self%bridge)) self%bridge%solver => self
    call report(qrflow_advance_until(self%handle, error, tend), stat, errmsg)
  end subroutine

  recursive subroutine add_columns(self, k, x, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    integer, intent(in) :: k
    real(c_double), intent(in), optional :: x(:, :)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    if (present(x)) then
      if (misfit('x', shape(x), [self%rows(), k], stat, errmsg)) return
    end if
    call report(qrflow_add_columns(self%handle, k, x, self%rows()), stat, errmsg)
  end subroutine

  recursive subroutine reset_averages(self, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call report(qrflow_reset_averages(self%handle), stat, errmsg)
  end subroutine

  recursive subroutine reset_window(self, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call report(qrflow_reset_window(self%handle), stat, errmsg)
  end subroutine

  recursive subroutine save(self, path, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    character(*), intent(in) :: path
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call report(qrflow_save(self%handle, trim(path)//c_null_char), stat, errmsg)
  end subroutine

  recursive subroutine load(self, path, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    character(*), intent(in) :: path
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call report(qrflow_load(self%handle, trim(path)//c_null_char), stat, errmsg)
  end subroutine

  recursive subroutine get_q(self, q, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    real(c_double), intent(inout) :: q(:, :)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    if (misfit('q', shape(q), [self%rows(), self%columns()], stat, errmsg)) return
    call report(qrflow_get_q(self%handle, q, size(q, 1)), stat, errmsg)
  end subroutine

  recursive subroutine get_log_r(self, rlog, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    real(c_double), intent(inout) :: rlog(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    if (misfit('rlog', shape(rlog), [self%columns()], stat, errmsg)) return
    call report(qrflow_get_log_r(self%handle, rlog), stat, errmsg)
  end subroutine

  recursive subroutine get_state(self, y, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    real(c_double), intent(inout) :: y(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    if (misfit('y', shape(y), [self%rows()], stat, errmsg)) return
    call report(qrflow_get_state(self%handle, y), stat, errmsg)
  end subroutine

  recursive subroutine get_complement(self, basis, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    real(c_double), intent(inout) :: basis(:, :)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    if (misfit('basis', shape(basis), [self%rows(), self%rows() - self%columns()], stat, errmsg)) return
    call report(qrflow_get_complement(self%handle, basis, size(basis, 1)), stat, errmsg)
  end subroutine

  recursive subroutine get_unit_triangle(self, u, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    real(c_double), intent(inout) :: u(:, :)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    if (misfit('u', shape(u), [self%columns(), self%columns()], stat, errmsg)) return
    call report(qrflow_get_unit_triangle(self%handle, u, size(u, 1)), stat, errmsg)
  end subroutine

  recursive subroutine get_a_tilde(self, a, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    real(c_double), intent(inout) :: a(:, :)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    if (misfit('a', shape(a), [self%columns(), self%columns()], stat, errmsg)) return
    call report(qrflow_get_a_tilde(self%handle, a, size(a, 1)), stat, errmsg)
  end subroutine

  recursive subroutine interpolate(self, t, q, rlog, y, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    real(c_double), intent(in) :: t
    real(c_double), intent(inout), optional :: q(:, :), rlog(:), y(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    if (present(q)) then
      if (misfit('q', shape(q), [self%rows(), self%columns()], stat, errmsg)) return
    end if
    if (present(rlog)) then
      if (misfit('rlog', shape(rlog), [self%columns()], stat, errmsg)) return
    end if
    if (present(y)) then
      if (misfit('y', shape(y), [self%rows()], stat, errmsg)) return
    end if
    call report(qrflow_interpolate(self%handle, t, q, self%rows(), rlog, y), stat, errmsg)
  end subroutine

  recursive subroutine get_exponents(self, exponents, errors, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    real(c_double), intent(inout) :: exponents(:)
    real(c_double), intent(inout), optional :: errors(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    if (misfit('exponents', shape(exponents), [self%columns()], stat, errmsg)) return
    if (present(errors)) then
      if (misfit('errors', shape(errors), [self%columns()], stat, errmsg)) return
    end if
    call report(qrflow_get_exponents(self%handle, exponents, errors), stat, errmsg)
  end subroutine

  recursive subroutine get_window_exponents(self, exponents, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    real(c_double), intent(inout) :: exponents(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    if (misfit('exponents', shape(exponents), [self%columns()], stat, errmsg)) return
    call report(qrflow_get_window_exponents(self%handle, exponents), stat, errmsg)
  end subroutine

  recursive subroutine get_instant_exponents(self, exponents, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    real(c_double), intent(inout) :: exponents(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    if (misfit('exponents', shape(exponents), [self%columns()], stat, errmsg)) return
    call report(qrflow_get_instant_exponents(self%handle, exponents), stat, errmsg)
  end subroutine

  recursive subroutine get_dimension(self, dimension, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    real(c_double), intent(inout) :: dimension
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call report(qrflow_get_dimension(self%handle, dimension), stat, errmsg)
  end subroutine

  recursive subroutine get_positive_sum(self, total, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    real(c_double), intent(inout) :: total
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call report(qrflow_get_positive_sum(self%handle, total), stat, errmsg)
  end subroutine

  recursive subroutine get_column_rejections(self, counts, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    integer(c_int64_t), intent(inout) :: counts(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    if (misfit('counts', shape(counts), [self%columns()], stat, errmsg)) return
    call report(qrflow_get_column_rejections(self%handle, counts), stat, errmsg)
  end subroutine

  recursive subroutine check_jacobian(self, t, y, row, column, error, transposed, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    real(c_double), intent(in) :: t, y(:)
    integer, intent(inout), optional :: row, column
    real(c_double), intent(inout), optional :: error
    logical, intent(out), optional :: transposed
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    integer(c_int) :: status, flag
    if (misfit('y', shape(y), [self%rows()], stat, errmsg)) return
    flag = 0
    status = qrflow_check_jacobian(self%handle, t, y, row, column, error, flag)
    if (present(transposed)) transposed = flag /= 0
    call report(status, stat, errmsg)
  end subroutine

  ! n, or 0 where the solver cannot be read.
  recursive integer function rows(self)
    class(qrflow_solver), intent(in) :: self
    integer(c_int) :: n
    n = 0
    rows = 0
    if (qrflow_get_shape(self%handle, n=n) == QRFLOW_OK) rows = n
  end function

  ! The current p, likewise.
  recursive integer function columns(self)
    class(qrflow_solver), intent(in) :: self
    integer(c_int) :: p
    p = 0
    columns = 0
    if (qrflow_get_shape(self%handle, p=p) == QRFLOW_OK) columns = p
  end function

  recursive real(c_double) function current_time(self)
    class(qrflow_solver), intent(in) :: self
    current_time = qrflow_time(self%handle)
  end function

  ! One of QRFLOW_STEPS to QRFLOW_IS_STIFF, or -1 where there is none to give.
  recursive function statistic(self, which) result(count)
    class(qrflow_solver), intent(in) :: self
    integer, intent(in) :: which
    integer(c_int64_t) :: count
    count = 0
    if (qrflow_get_statistic(self%handle, which, count) /= QRFLOW_OK) count = -1
  end function

  ! Whether one of the solver's own callbacks is running.
  recursive logical function is_busy(self)
    class(qrflow_solver), intent(in) :: self
    is_busy = .false.
    if (.not. associated(self%bridge)) return
    is_busy = self%bridge%observing
    if (self%rows() == 0) is_busy = .true.
  end function

  ! Releases the memory now, as leaving scope would. From the solver's own callback it does nothing.
  recursive subroutine release(self)
    class(qrflow_solver), intent(inout) :: self
    if (self%is_busy()) return
    call qrflow_free(self%handle)
    if (associated(self%bridge)) deallocate (self%bridge)
    self%handle = c_null_ptr
    self%choice = QRFLOW_AUTO
  end subroutine

  impure elemental subroutine finalise(self)
    type(qrflow_solver), intent(inout) :: self
    call self%free()
  end subroutine

  ! Two owners would free one handle twice.
  impure elemental subroutine refuse_copy(self, other)
    class(qrflow_solver), intent(inout) :: self
    type(qrflow_solver), intent(in) :: other
    if (associated(other%bridge)) error stop 'qrflow: a solver cannot be copied; save and load it instead'
    call self%free()
  end subroutine

  recursive subroutine report(status, stat, errmsg, text)
    integer, intent(in) :: status
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    character(*), intent(in), optional :: text
    character(1032) :: message
    if (present(stat)) stat = status
    if (status == QRFLOW_OK) return
    message = qrflow_string(qrflow_last_error())
    if (present(text)) message = text
    if (present(errmsg)) errmsg = message
    message = 'qrflow: '//message(:1024)
    if (.not. present(stat)) error stop message(:len_trim(message))
  end subroutine

  recursive logical function refused(condition, text, stat, errmsg)
    logical, intent(in) :: condition
    character(*), intent(in) :: text
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    refused = condition
    if (refused) call report(QRFLOW_BAD_ARGUMENT, stat, errmsg, text)
  end function

  recursive logical function misfit(name, found, wanted, stat, errmsg)
    character(*), intent(in) :: name
    integer, intent(in) :: found(:), wanted(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    character(40) :: shapes(2)
    misfit = any(found /= wanted)
    if (.not. misfit) return
    if (wanted(1) == 0) then
      ! The solver's shape could not be read, and the last error says why.
      call report(QRFLOW_BAD_ARGUMENT, stat, errmsg)
    else
      write (shapes(1), '(i0, :, " by ", i0)') found
      write (shapes(2), '(i0, :, " by ", i0)') wanted
      call report(QRFLOW_BAD_ARGUMENT, stat, errmsg, &
          name//' has the shape '//trim(shapes(1))//', but must have '//trim(shapes(2)))
    end if
  end function

  ! The length of y in a callback.
  pure integer function state_of(bridge, n)
    type(callbacks), intent(in) :: bridge
    integer(c_int), intent(in) :: n
    state_of = merge(n, 0, associated(bridge%field))
  end function

  ! The C callbacks. An empty name keeps them out of the program's global names.

  recursive integer(c_int) function call_field(n, t, y, dydt, user) bind(c, name='')
    integer(c_int), value :: n
    real(c_double), value :: t
    real(c_double), intent(in) :: y(n)
    real(c_double), intent(inout) :: dydt(n)
    type(c_ptr), value :: user
    type(callbacks), pointer :: bridge
    call c_f_pointer(user, bridge)
    call bridge%field(t, y, dydt, bridge%data)
    call_field = 0
  end function

  recursive integer(c_int) function call_matrix(n, t, y, a, user) bind(c, name='')
    integer(c_int), value :: n
    real(c_double), value :: t
    real(c_double), intent(in) :: y(*)
    real(c_double), intent(inout) :: a(n, n)
    type(c_ptr), value :: user
    type(callbacks), pointer :: bridge
    call c_f_pointer(user, bridge)
    call bridge%matrix(t, y(:state_of(bridge, n)), a, bridge%data)
    call_matrix = 0
  end function

  recursive integer(c_int) function call_apply(n, k, t, y, x, ax, user) bind(c, name='')
    integer(c_int), value :: n, k
    real(c_double), value :: t
    real(c_double), intent(in) :: y(*), x(n, k)
    real(c_double), intent(inout) :: ax(n, k)
    type(c_ptr), value :: user
    type(callbacks), pointer :: bridge
    call c_f_pointer(user, bridge)
    call bridge%apply(t, y(:state_of(bridge, n)), x, ax, bridge%data)
    call_apply = 0
  end function

  recursive integer(c_int) function call_observer(s, t, user) bind(c, name='')
    type(c_ptr), value :: s, user
    real(c_double), value :: t
    type(callbacks), pointer :: bridge
    logical :: halt
    call c_f_pointer(user, bridge)
    halt = .not. c_associated(s, bridge%solver%handle)
    bridge%observing = .true.
    call bridge%observer(bridge%solver, t, halt, bridge%data)
    bridge%observing = .false.
    call_observer = merge(1, 0, halt)
  end function
end module
