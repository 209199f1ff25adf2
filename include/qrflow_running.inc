! Part of qrflow.f90, which includes it: starting, advancing, saving and loading.

  ! Starts at t0, from the state y0 if there is a field, and from x0 or generic columns.
  recursive subroutine start(self, t0, y0, x0, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    real(c_double), intent(in) :: t0
    real(c_double), intent(in), target, optional :: y0(:), x0(:, :)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(view), target :: c_y0, c_x0
    integer(c_int) :: status
    if (present(y0)) then
      if (misfit('y0', shape(y0), [self%rows()], stat, errmsg)) return
    end if
    if (present(x0)) then
      if (is_other_type(self, .false., stat, errmsg)) return
      if (misfit('x0', shape(x0), [self%rows(), self%columns()], stat, errmsg)) return
    end if
    status = QRFLOW_OK
    call view_vector(y0, c_y0, status)
    call view_matrix(x0, c_x0, status, has_ld=.true.)
    if (status == 0) status = qrflow_start(handle_of(self), t0, c_y0%flat, c_x0%flat, c_x0%ld)
    call conclude(self, status, stat, errmsg)
  end subroutine start

  recursive subroutine find_spectrum(self, transient, duration, y0, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    real(c_double), intent(in) :: transient, duration
    real(c_double), intent(in), target, optional :: y0(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(view), target :: c_y0
    integer(c_int) :: status
    if (present(y0)) then
      if (misfit('y0', shape(y0), [self%rows()], stat, errmsg)) return
    end if
    status = QRFLOW_OK
    call view_vector(y0, c_y0, status)
    if (status == 0) status = qrflow_find_spectrum(handle_of(self), c_y0%flat, transient, duration)
    call conclude(self, status, stat, errmsg)
  end subroutine find_spectrum

  recursive subroutine step(self, tend, stat, errmsg)
    class(qrflow_solver), intent(inout), target :: self
    real(c_double), intent(in) :: tend
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call lend(self)
    call conclude(self, qrflow_step(handle_of(self), tend), stat, errmsg)
  end subroutine step

  recursive subroutine advance(self, tend, stat, errmsg)
    class(qrflow_solver), intent(inout), target :: self
    real(c_double), intent(in) :: tend
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call lend(self)
    call conclude(self, qrflow_advance(handle_of(self), tend), stat, errmsg)
  end subroutine advance

  recursive subroutine advance_until(self, error, tend, stat, errmsg)
    class(qrflow_solver), intent(inout), target :: self
    real(c_double), intent(in) :: error, tend
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call lend(self)
    call conclude(self, qrflow_advance_until(handle_of(self), error, tend), stat, errmsg)
  end subroutine advance_until

  recursive subroutine add_columns(self, k, x, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    integer, intent(in) :: k
    real(c_double), intent(in), target, optional :: x(:, :)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(view), target :: c_x
    integer(c_int) :: status
    if (present(x)) then
      if (is_other_type(self, .false., stat, errmsg)) return
      if (misfit('x', shape(x), [self%rows(), k], stat, errmsg)) return
    end if
    status = QRFLOW_OK
    call view_matrix(x, c_x, status, has_ld=.true.)
    if (status == 0) status = qrflow_add_columns(handle_of(self), c_size(k), c_x%flat, c_x%ld)
    call conclude(self, status, stat, errmsg)
  end subroutine add_columns

  recursive subroutine reset_averages(self, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call conclude(self, qrflow_reset_averages(handle_of(self)), stat, errmsg)
  end subroutine reset_averages

  recursive subroutine reset_window(self, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call conclude(self, qrflow_reset_window(handle_of(self)), stat, errmsg)
  end subroutine reset_window

  recursive subroutine reset_r(self, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call conclude(self, qrflow_reset_r(handle_of(self)), stat, errmsg)
  end subroutine reset_r

  recursive subroutine save(self, path, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    character(*), intent(in) :: path
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call conclude(self, with_path(self, c_funloc(qrflow_save), path), stat, errmsg)
  end subroutine save

  recursive subroutine load(self, path, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    character(*), intent(in) :: path
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call conclude(self, with_path(self, c_funloc(qrflow_load), path), stat, errmsg)
  end subroutine load

  ! Calls qrflow_save or qrflow_load. A rank with no room for the path calls it with none, so that the others hear.
  recursive integer(c_int) function with_path(self, action, path) result(status)
    class(qrflow_solver), intent(in) :: self
    type(c_funptr), value :: action
    character(*), intent(in) :: path
    abstract interface
      integer(c_int) function path_action(s, path) bind(c)
        import
        implicit none (type, external)
        type(c_ptr), value :: s
        character(kind=c_char), intent(in), optional :: path(*)
      end function path_action
    end interface
    procedure(path_action), pointer :: c_action
    character(kind=c_char, len=:), allocatable :: c_path
    integer :: length, failure
    call c_f_procpointer(action, c_action)
    length = len_trim(path)
    allocate (character(kind=c_char, len=length + 1) :: c_path, stat=failure)
    if (failure == 0) then
      c_path(:length) = path
      c_path(length + 1:) = c_null_char
      status = c_action(handle_of(self), c_path)
    else
      status = after_refusal(self, no_room, c_action(handle_of(self)))
    end if
  end function with_path
