! Part of qrflow.f90, which includes it: making a solver, and its settings.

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
    if (refused(present(matrix) .and. present(apply), 'give matrix or apply, not both', stat, errmsg)) return
    if (make(self, n, p, .false., observer, data, stat, errmsg)) call self%set_system(field, matrix, apply, stat, errmsg)
  end subroutine init

  ! Gives the solver a new handle, and returns whether it could.
  recursive logical function make(self, n, p, is_complex, observer, data, stat, errmsg, delays)
    class(qrflow_solver), intent(inout) :: self
    integer, intent(in) :: n, p
    logical, intent(in) :: is_complex
    procedure(qrflow_observer), optional :: observer
    class(*), intent(inout), target, optional :: data
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    real(c_double), intent(in), contiguous, optional :: delays(:)
    type(callbacks), pointer :: bridge
    type(c_ptr) :: handle
    integer(c_int) :: status
    make = .false.
    if (refused(is_busy(bridge_of(self)), 'init is not allowed from a callback of the same solver', stat, errmsg)) return
    allocate (bridge)
    bridge%is_complex = is_complex
    bridge%data => bridge%nothing
    if (present(data)) bridge%data => data
    handle = c_null_ptr
    if (present(delays)) then
      status = qrflow_new_delay(c_size(n), c_size(p), c_size(size(delays)), delays, call_delayed, call_history, &
          c_loc(bridge), handle)
    else if (is_complex) then
      status = qrflow_new_complex(c_size(n), c_size(p), c_loc(bridge), handle)
    else
      status = qrflow_new(c_size(n), c_size(p), c_loc(bridge), handle)
    end if
    if (status /= QRFLOW_OK) then
      deallocate (bridge)
      call report(status, stat, errmsg)
      return
    end if
    call self%free()
    allocate (self%own)
    self%own%home = address_of(self%own)
    self%own%bridge => bridge
    bridge%home = self%own%home
    bridge%handle = handle
    if (present(observer)) bridge%observer => observer
    if (present(observer)) status = qrflow_set_observer(handle, call_observer)
    make = .true.
  end function make

  ! Gives the callbacks that are present, and keeps the others.
  recursive subroutine set_system(self, field, matrix, apply, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    procedure(qrflow_field), optional :: field
    procedure(qrflow_matrix), optional :: matrix
    procedure(qrflow_apply), optional :: apply
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    integer(c_int) :: status
    if (refused(present(matrix) .and. present(apply), 'give matrix or apply, not both', stat, errmsg)) return
    if (is_other_type(self, .false., stat, errmsg)) return
    status = QRFLOW_OK
    if (present(field)) status = qrflow_set_field(handle_of(self), call_field)
    if (present(matrix) .and. status == 0) status = qrflow_set_matrix(handle_of(self), call_matrix)
    if (present(apply) .and. status == 0) status = qrflow_set_apply(handle_of(self), call_apply)
    if (present(field) .and. status == 0) self%own%bridge%field => field
    if (present(matrix) .and. status == 0) self%own%bridge%matrix => matrix
    if (present(apply) .and. status == 0) self%own%bridge%apply => apply
    call conclude(self, status, stat, errmsg)
  end subroutine set_system

  ! Makes the system a map with the step dt. `map` has the form of a field, and stores the next state.
  recursive subroutine set_map(self, dt, map, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    real(c_double), intent(in) :: dt
    procedure(qrflow_field), optional :: map
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    integer(c_int) :: status
    if (present(map)) then
      status = qrflow_set_map(handle_of(self), call_field, dt)
      if (status == 0) self%own%bridge%field => map
    else
      status = qrflow_set_map(handle_of(self), dt=dt)
      if (status == 0) self%own%bridge%field => null()
    end if
    call conclude(self, status, stat, errmsg)
  end subroutine set_map

  ! Declares an event for each of the `directions`: 1 if its g must rise through zero, -1 if it must fall, and 0 for
  ! both. With 2 and -2 it also fires when a start or a reset leaves g beyond its surface. Without `reset` the state
  ! goes on as it is. With none of the three, the events are removed.
  recursive subroutine set_events(self, events, directions, reset, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    procedure(qrflow_events), optional :: events
    integer, intent(in), optional :: directions(:)
    procedure(qrflow_reset), optional :: reset
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    integer(c_int), allocatable :: c_directions(:)
    integer(c_int) :: status
    integer :: m, i, failure
    if (refused(present(events) .neqv. present(directions), 'events and directions go together', stat, errmsg)) return
    if (refused(present(reset) .and. .not. present(events), 'reset needs events beside it', stat, errmsg)) return
    m = 0
    if (present(directions)) m = size(directions)
    allocate (c_directions(m), stat=failure)
    if (failure /= 0) then
      call conclude(self, no_room, stat, errmsg)
      return
    end if
    do i = 1, m
      ! The library's own message would count the events from 0.
      if (refused(directions(i) < -2 .or. directions(i) > 2, 'each of the directions must be from -2 to 2', stat, errmsg)) return
      c_directions(i) = c_size(directions(i))
    end do
    if (present(reset)) then
      status = qrflow_set_events(handle_of(self), c_size(m), call_events, c_directions, call_reset)
    else
      status = qrflow_set_events(handle_of(self), c_size(m), call_events, c_directions)
    end if
    if (status == 0) self%own%bridge%event_count = m
    if (present(events) .and. status == 0) self%own%bridge%events => events
    if (present(reset) .and. status == 0) self%own%bridge%reset => reset
    call conclude(self, status, stat, errmsg)
  end subroutine set_events

  recursive subroutine clear_system(self, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    integer(c_int) :: status
    status = qrflow_clear_system(handle_of(self))
    if (status == 0) nullify (self%own%bridge%field, self%own%bridge%sum)
    if (status == 0) self%own%bridge%event_count = 0
    call conclude(self, status, stat, errmsg)
  end subroutine clear_system

  ! Gives the entries of A that are ever non-zero, in compressed columns counted from 1: column j has the rows
  ! rows(column_starts(j):column_starts(j + 1) - 1). With neither array, the pattern is forgotten.
  recursive subroutine set_sparsity(self, column_starts, rows, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    integer, intent(in), optional :: column_starts(:), rows(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    integer(c_int), allocatable :: c_starts(:), c_rows(:)
    integer :: n, i, failure
    if (refused(present(column_starts) .neqv. present(rows), 'column_starts and rows go together', stat, errmsg)) return
    if (.not. present(rows)) then
      call conclude(self, qrflow_set_sparsity(handle_of(self)), stat, errmsg)
      return
    end if
    n = self%rows()
    if (misfit('column_starts', shape(column_starts), [n + 1], stat, errmsg)) return
    ! The library's own messages would count from 0.
    if (refused(column_starts(1) /= 1 .or. column_starts(n + 1) /= size(rows) + 1 &
        .or. any(column_starts(2:) < column_starts(:n)), 'column_starts must rise from 1 to size(rows) + 1', stat, errmsg)) return
    if (refused(any(rows < 1 .or. rows > n), 'each of the rows must be from 1 to n', stat, errmsg)) return
    allocate (c_starts(n + 1), stat=failure)
    if (failure == 0) allocate (c_rows(size(rows)), stat=failure)
    if (failure /= 0) then
      call conclude(self, no_room, stat, errmsg)
      return
    end if
    do i = 1, n + 1
      c_starts(i) = c_size(column_starts(i) - 1)
    end do
    do i = 1, size(rows)
      c_rows(i) = c_size(rows(i) - 1)
    end do
    call conclude(self, qrflow_set_sparsity(handle_of(self), c_starts, c_rows), stat, errmsg)
  end subroutine set_sparsity

  ! Turns the checks of find_spectrum off or on.
  recursive subroutine set_verification(self, on, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    logical, intent(in) :: on
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call conclude(self, qrflow_set_verification(handle_of(self), c_size(merge(1, 0, on))), stat, errmsg)
  end subroutine set_verification

  ! Changes the settings that are given, up to the first that is refused. `atol` defaults to `rtol`. `first_step`
  ! returns to variable steps. `smooth` promises that f has no jump or pulse but at declared events. `precision` is the
  ! relative size of the errors in f, or 0 to have it measured. The last `modes` variables are changed only by resets.
  recursive subroutine set(self, method, pair, rtol, atol, state_atol, fixed_step, first_step, max_step, &
      step_limit, track_r, stat, errmsg, smooth, precision, modes, threads)
    class(qrflow_solver), intent(inout) :: self
    integer(c_int), intent(in), optional :: method, pair
    real(c_double), intent(in), optional :: rtol, atol, fixed_step, first_step, max_step, precision
    real(c_double), intent(in), target, optional :: state_atol(:)
    integer(c_int64_t), intent(in), optional :: step_limit
    logical, intent(in), optional :: track_r, smooth
    ! With more than 1, the field and the products must be thread-safe: recursive, and with no saved variables.
    integer, intent(in), optional :: threads
    integer, intent(in), optional :: modes
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(view), target :: c_atol
    integer(c_int) :: status, choice(2)
    if (refused(present(atol) .and. .not. present(rtol), 'atol needs rtol beside it', stat, errmsg)) return
    if (present(state_atol)) then
      if (misfit('state_atol', shape(state_atol), [self%rows()], stat, errmsg)) return
    end if
    status = QRFLOW_OK
    call view_vector(state_atol, c_atol, status)
    if ((present(method) .or. present(pair)) .and. status == 0) then
      choice = QRFLOW_AUTO
      if (associated(bridge_of(self))) choice = self%own%bridge%choice
      if (present(method)) choice(1) = method
      if (present(pair)) choice(2) = pair
      status = qrflow_set_method(handle_of(self), choice(1), choice(2))
      if (status == 0) self%own%bridge%choice = choice
    end if
    if (present(atol) .and. status == 0) then
      status = qrflow_set_tolerance(handle_of(self), rtol, atol)
    else if (present(rtol) .and. status == 0) then
      status = qrflow_set_tolerance(handle_of(self), rtol, rtol)
    end if
    if (present(state_atol) .and. status == 0) status = qrflow_set_state_tolerances(handle_of(self), c_atol%flat)
    if (present(fixed_step) .and. status == 0) status = qrflow_set_fixed_step(handle_of(self), fixed_step)
    if (present(first_step) .and. status == 0) status = qrflow_set_variable_step(handle_of(self), first_step)
    if (present(max_step) .and. status == 0) status = qrflow_set_max_step(handle_of(self), max_step)
    if (present(step_limit) .and. status == 0) status = qrflow_set_step_limit(handle_of(self), step_limit)
    if (present(track_r) .and. status == 0) status = qrflow_set_track_r(handle_of(self), c_size(merge(1, 0, track_r)))
    if (present(threads) .and. status == 0) status = qrflow_set_threads(handle_of(self), c_size(threads))
    if (present(smooth) .and. status == 0) status = qrflow_set_smooth(handle_of(self), c_size(merge(1, 0, smooth)))
    if (present(precision) .and. status == 0) status = qrflow_set_precision(handle_of(self), precision)
    if (present(modes) .and. status == 0) status = qrflow_set_modes(handle_of(self), c_size(modes))
    call conclude(self, status, stat, errmsg)
  end subroutine set
