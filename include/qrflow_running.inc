! Part of qrflow.f90, which includes it: starting, advancing, saving and loading.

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
    call conclude(self, qrflow_start(handle_of(self), t0, y0, x0, c_size(self%rows())), stat, errmsg)
  end subroutine start

  recursive subroutine find_spectrum(self, transient, duration, y0, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    real(c_double), intent(in) :: transient, duration
    real(c_double), intent(in), optional :: y0(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    if (present(y0)) then
      if (misfit('y0', shape(y0), [self%rows()], stat, errmsg)) return
    end if
    call conclude(self, qrflow_find_spectrum(handle_of(self), y0, transient, duration), stat, errmsg)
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
    real(c_double), intent(in), optional :: x(:, :)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    if (present(x)) then
      if (misfit('x', shape(x), [self%rows(), k], stat, errmsg)) return
    end if
    call conclude(self, qrflow_add_columns(handle_of(self), c_size(k), x, c_size(self%rows())), stat, errmsg)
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

  recursive subroutine save(self, path, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    character(*), intent(in) :: path
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call conclude(self, qrflow_save(handle_of(self), trim(path)//c_null_char), stat, errmsg)
  end subroutine save

  recursive subroutine load(self, path, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    character(*), intent(in) :: path
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call conclude(self, qrflow_load(handle_of(self), trim(path)//c_null_char), stat, errmsg)
  end subroutine load
