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

  ! x as C takes it, if its columns are whole and in order, as in an array with a halo. Else null.
  recursive subroutine in_place(x, flat, ldx)
    real(c_double), intent(in), target :: x(:, :)
    real(c_double), intent(out), pointer, contiguous :: flat(:)
    integer(c_int), intent(out) :: ldx
    integer(c_intptr_t) :: strides(2)
    flat => null()
    ldx = c_size(size(x, 1))
    if (size(x, 1) < 2 .or. size(x, 2) < 2) return
    strides = [transfer(c_loc(x(2, 1)), 0_c_intptr_t), transfer(c_loc(x(1, 2)), 0_c_intptr_t)]
    strides = strides - transfer(c_loc(x(1, 1)), 0_c_intptr_t)
    if (strides(1) /= 8 .or. iand(strides(2), 7_c_intptr_t) /= 0) return
    if (strides(2)/8 < ldx .or. strides(2)/8 > huge(ldx)) return
    ldx = int(strides(2)/8, c_int)
    call c_f_pointer(c_loc(x(1, 1)), flat, [strides(2)/8*(size(x, 2) - 1) + size(x, 1)])
  end subroutine in_place

  ! Starts a run in which you evolve x. With `fill`, x first gets generic columns.
  recursive subroutine start_external(self, t0, x, fill, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    real(c_double), intent(in) :: t0
    real(c_double), intent(inout) :: x(:, :)
    logical, intent(in), optional :: fill
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    integer(c_int) :: status, fills
    integer :: wanted(2)
    fills = 0
    if (present(fill)) fills = merge(1_c_int, 0_c_int, fill)
    wanted = [self%rows(), self%columns()]
    ! A wrong shape goes to the library as a bad ldx, so that the other ranks hear of it.
    status = qrflow_start_external(handle_of(self), t0, x, c_size(merge(size(x, 1), 0, all(shape(x) == wanted))), fills)
    if (.not. misfit('x', shape(x), wanted, stat, errmsg)) call conclude(self, status, stat, errmsg)
  end subroutine start_external

  recursive subroutine push(self, t, x, r, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    real(c_double), intent(in) :: t
    real(c_double), intent(inout), target :: x(:, :)
    real(c_double), intent(inout), optional :: r(:, :)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    real(c_double), pointer, contiguous :: flat(:)
    integer(c_int) :: status, ldx
    integer :: wanted(2), of_r(2)
    wanted = [self%rows(), self%columns()]
    of_r = wanted(2)
    if (present(r)) of_r = shape(r)
    call in_place(x, flat, ldx)
    if (any(shape(x) /= wanted) .or. any(of_r /= wanted(2))) ldx = 0
    if (associated(flat)) then
      status = qrflow_push(handle_of(self), t, flat, ldx, r)
    else
      status = qrflow_push(handle_of(self), t, x, ldx, r)
    end if
    if (misfit('x', shape(x), wanted, stat, errmsg)) return
    if (.not. misfit('r', of_r, [wanted(2), wanted(2)], stat, errmsg)) call conclude(self, status, stat, errmsg)
  end subroutine push
