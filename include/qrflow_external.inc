! Part of qrflow.f90, which includes it: a caller's own loop.

  recursive subroutine set_distributed(self, first_row, sum, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    integer(c_int64_t), intent(in) :: first_row
    procedure(qrflow_sum) :: sum
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    integer(c_int) :: status
    status = qrflow_set_distributed(handle_of(self), first_row, call_sum)
    if (status == 0) self%own%bridge%sum => sum
    call conclude(self, status, stat, errmsg)
  end subroutine set_distributed

  ! Starts a run in which you evolve x. With `fill`, x first gets generic columns.
  recursive subroutine start_external(self, t0, x, fill, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    real(c_double), intent(in) :: t0
    real(c_double), intent(inout), target :: x(:, :)
    logical, intent(in), optional :: fill
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(view), target :: c_x
    real(c_double) :: nothing(1)
    integer(c_int) :: status, fills
    integer :: n, p
    fills = 0
    if (present(fill)) fills = merge(1_c_int, 0_c_int, fill)
    n = self%rows()
    p = self%columns()
    status = merge(QRFLOW_OK, QRFLOW_BAD_ARGUMENT, size(x, 1) == n .and. size(x, 2) == p)
    call view_matrix(x, c_x, status, has_ld=.true.)
    if (status == 0) then
      status = qrflow_start_external(handle_of(self), t0, c_x%flat, c_x%ld, fills)
      call copy_back(c_x)
    else
      status = after_refusal(self, status, qrflow_start_external(handle_of(self), t0, nothing, 0_c_int, fills))
    end if
    if (status == QRFLOW_BAD_ARGUMENT) then
      if (misfit('x', shape(x), [n, p], stat, errmsg)) return
    end if
    call conclude(self, status, stat, errmsg)
  end subroutine start_external

  recursive subroutine push(self, t, x, r, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    real(c_double), intent(in) :: t
    real(c_double), intent(inout), target :: x(:, :)
    real(c_double), intent(inout), target, optional :: r(:, :)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(view), target :: c_x, c_r
    real(c_double) :: nothing(1)
    integer(c_int) :: status
    integer :: n, p, of_r(2)
    n = self%rows()
    p = self%columns()
    of_r = p
    if (present(r)) of_r = shape(r)
    status = merge(QRFLOW_OK, QRFLOW_BAD_ARGUMENT, size(x, 1) == n .and. size(x, 2) == p .and. all(of_r == p))
    call view_matrix(x, c_x, status, has_ld=.true.)
    call view_matrix(r, c_r, status, has_ld=.false.)
    if (status == 0) then
      status = qrflow_push(handle_of(self), t, c_x%flat, c_x%ld, c_r%flat)
      call copy_back(c_x)
      call copy_back(c_r)
    else
      status = after_refusal(self, status, qrflow_push(handle_of(self), t, nothing, 0_c_int))
    end if
    if (status == QRFLOW_BAD_ARGUMENT) then
      if (misfit('x', shape(x), [n, p], stat, errmsg)) return
      if (misfit('r', of_r, [p, p], stat, errmsg)) return
    end if
    call conclude(self, status, stat, errmsg)
  end subroutine push

  ! A rank that refuses its own arguments still calls the library, with a bad one, so that no other waits for it.
  ! `shared` is the status of that call, which the other ranks have too. The result is the status to report.
  recursive integer(c_int) function after_refusal(self, refusal, shared) result(status)
    class(qrflow_solver), intent(in) :: self
    integer(c_int), intent(in) :: refusal, shared
    status = shared
    if (refusal /= no_room .or. shared /= QRFLOW_BAD_ARGUMENT) return
    if (.not. associated(bridge_of(self))) return
    status = merge(no_room_on_rank, no_room, associated(self%own%bridge%sum))
  end function after_refusal
