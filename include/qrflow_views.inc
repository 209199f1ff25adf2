! Part of qrflow.f90, which includes it: arrays as C takes them.
!
! A compiler that is left to pack a section may do so on the stack. So every array goes to C through a view, which is
! in place if it can be, and else a copy on the heap. The array and the view must be targets.
! Each view_ procedure does nothing if the array is absent or `status` is a failure, and may set it to no_room.

  recursive subroutine view_vector(x, seen, status)
    real(c_double), intent(in), target, optional :: x(:)
    type(view), intent(out), target :: seen
    integer(c_int), intent(inout) :: status
    integer(c_int64_t) :: n
    if (status /= QRFLOW_OK .or. .not. present(x)) return
    n = size(x, kind=c_int64_t)
    if (n > 0) then
      if (gap(x(1), x(n)) == n - 1) call c_f_pointer(c_loc(x(1)), seen%flat, [n])
    end if
    if (associated(seen%flat)) return
    call make_room(seen, n, status)
    if (status /= QRFLOW_OK) return
    seen%vector => x
    call assign_vector(seen%copy, x)
  end subroutine view_vector

  ! With `has_ld`, C takes a leading dimension, so the columns may lie apart, as in an array with a halo.
  recursive subroutine view_matrix(x, seen, status, has_ld)
    real(c_double), intent(in), target, optional :: x(:, :)
    type(view), intent(out), target :: seen
    integer(c_int), intent(inout) :: status
    logical, intent(in) :: has_ld
    integer(c_int64_t) :: n, p, ld
    if (status /= QRFLOW_OK .or. .not. present(x)) return
    n = size(x, 1, c_int64_t)
    p = size(x, 2, c_int64_t)
    ld = leading_dimension(x)
    if (ld > 0 .and. (has_ld .or. ld == n)) then
      seen%ld = int(ld, c_int)
      call c_f_pointer(c_loc(x(1, 1)), seen%flat, [ld*(p - 1) + n])
      return
    end if
    call make_room(seen, n*p, status)
    if (status /= QRFLOW_OK) return
    seen%ld = c_size(size(x, 1))
    seen%matrix => x
    call pack_matrix(x, seen%copy)
  end subroutine view_matrix

  recursive subroutine view_samples(x, seen, status)
    real(c_double), intent(in), target :: x(:, :, :)
    type(view), intent(out), target :: seen
    integer(c_int), intent(inout) :: status
    integer(c_int64_t) :: total, each, k
    if (status /= QRFLOW_OK) return
    total = size(x, kind=c_int64_t)
    each = size(x, 1, c_int64_t)*size(x, 2, c_int64_t)
    if (total > 0) then
      if (leading_dimension(x(:, :, 1)) == size(x, 1) .and. gap(x(1, 1, 1), x(1, 1, size(x, 3))) == total - each) then
        call c_f_pointer(c_loc(x(1, 1, 1)), seen%flat, [total])
        return
      end if
    end if
    call make_room(seen, total, status)
    if (status /= QRFLOW_OK) return
    seen%samples => x
    do k = 1, size(x, 3)
      call pack_matrix(x(:, :, k), seen%copy((k - 1)*each + 1:))
    end do
  end subroutine view_samples

  ! Must follow a call that may have written to the view.
  recursive subroutine copy_back(seen)
    type(view), intent(in) :: seen
    integer(c_int64_t) :: each, k
    if (associated(seen%vector)) call assign_vector(seen%vector, seen%copy)
    if (associated(seen%matrix)) call unpack_matrix(seen%copy, seen%matrix)
    if (.not. associated(seen%samples)) return
    each = size(seen%samples, 1, c_int64_t)*size(seen%samples, 2, c_int64_t)
    do k = 1, size(seen%samples, 3)
      call unpack_matrix(seen%copy((k - 1)*each + 1:), seen%samples(:, :, k))
    end do
  end subroutine copy_back

  recursive subroutine make_room(seen, count, status)
    type(view), intent(inout), target :: seen
    integer(c_int64_t), intent(in) :: count
    integer(c_int), intent(inout) :: status
    integer :: failure
    allocate (seen%copy(count), stat=failure)
    if (failure == 0) seen%flat => seen%copy
    if (failure /= 0) status = no_room
  end subroutine make_room

  ! The distance from a to b in doubles, or -1 if that is not a whole number.
  recursive integer(c_int64_t) function gap(a, b)
    real(c_double), intent(in), target :: a, b
    integer(c_int64_t) :: bytes
    bytes = transfer(c_loc(b), 0_c_intptr_t) - transfer(c_loc(a), 0_c_intptr_t)
    gap = merge(bytes/8, -1_c_int64_t, mod(bytes, 8_c_int64_t) == 0)
  end function gap

  ! The distance between the columns of x, if they are whole and in order and C can be told it. Else 0.
  recursive integer(c_int64_t) function leading_dimension(x) result(ld)
    real(c_double), intent(in), target :: x(:, :)
    integer(c_int64_t) :: n
    n = size(x, 1, c_int64_t)
    ld = 0
    if (n == 0 .or. size(x, 2) == 0) return
    if (gap(x(1, 1), x(n, 1)) /= n - 1) return
    ld = n
    if (size(x, 2) > 1) ld = gap(x(1, 1), x(1, 2))
    if (ld < n .or. ld > huge(0_c_int)) ld = 0
  end function leading_dimension

  ! The arguments of these three are not targets, so they cannot overlap, and need no temporary.

  recursive subroutine assign_vector(to, from)
    real(c_double), intent(out) :: to(:)
    real(c_double), intent(in) :: from(:)
    to = from
  end subroutine assign_vector

  recursive subroutine pack_matrix(x, flat)
    real(c_double), intent(in) :: x(:, :)
    real(c_double), intent(inout) :: flat(:)
    integer(c_int64_t) :: n, j
    n = size(x, 1, c_int64_t)
    do j = 1, size(x, 2)
      flat((j - 1)*n + 1:j*n) = x(:, j)
    end do
  end subroutine pack_matrix

  recursive subroutine unpack_matrix(flat, x)
    real(c_double), intent(in) :: flat(:)
    real(c_double), intent(out) :: x(:, :)
    integer(c_int64_t) :: n, j
    n = size(x, 1, c_int64_t)
    do j = 1, size(x, 2)
      x(:, j) = flat((j - 1)*n + 1:j*n)
    end do
  end subroutine unpack_matrix
