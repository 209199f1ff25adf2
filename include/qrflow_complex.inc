! Part of qrflow.f90, which includes it: complex linear systems. Their matrices go to C as copies on the heap.

  ! init for X' = A(t) X with complex A and X. Give `matrix` or `apply`. The procedures that take or give X, Q, the
  ! complement, the unit triangle, A~ or covariant vectors then take complex arrays.
  recursive subroutine init_complex(self, n, p, matrix, apply, observer, data, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    integer, intent(in) :: n, p
    procedure(qrflow_complex_matrix), optional :: matrix
    procedure(qrflow_complex_apply), optional :: apply
    procedure(qrflow_observer), optional :: observer
    class(*), intent(inout), target, optional :: data
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    if (refused(present(matrix) .eqv. present(apply), 'give one of matrix and apply', stat, errmsg)) return
    if (.not. make(self, n, p, .true., observer, data, stat, errmsg)) return
    if (present(matrix)) then
      self%own%bridge%complex_matrix => matrix
      call report(qrflow_set_matrix(handle_of(self), call_complex_matrix), stat, errmsg)
    else
      self%own%bridge%complex_apply => apply
      call report(qrflow_set_apply(handle_of(self), call_complex_apply), stat, errmsg)
    end if
  end subroutine init_complex

  ! Refuses a real argument for a complex solver, and the reverse.
  recursive logical function is_other_type(self, is_complex, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    logical, intent(in) :: is_complex
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    is_other_type = .false.
    if (associated(bridge_of(self))) is_other_type = refused(self%own%bridge%is_complex .neqv. is_complex, &
        'matrices must be complex after init_complex, and real after init', stat, errmsg)
  end function is_other_type

  ! Makes a `copy` of x, and its view as reals. Each does nothing after a failure.
  recursive subroutine copy_complex(x, copy, flat, status)
    complex(c_double), intent(in) :: x(:, :)
    complex(c_double), allocatable, target, intent(out) :: copy(:, :)
    real(c_double), pointer, contiguous, intent(out) :: flat(:)
    integer(c_int), intent(inout) :: status
    integer :: failure
    flat => null()
    if (status /= QRFLOW_OK) return
    ! An empty array has no address.
    allocate (copy(max(size(x, 1), 1), max(size(x, 2), 1)), stat=failure)
    if (failure /= 0) status = no_room
    if (failure /= 0) return
    copy(:size(x, 1), :size(x, 2)) = x
    call c_f_pointer(c_loc(copy), flat, [2*size(copy, kind=c_int64_t)])
  end subroutine copy_complex

  recursive subroutine complex_start(self, t0, x0, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    real(c_double), intent(in) :: t0
    complex(c_double), intent(in) :: x0(:, :)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    complex(c_double), allocatable, target :: copy(:, :)
    real(c_double), pointer, contiguous :: flat(:)
    integer(c_int) :: status
    if (is_other_type(self, .true., stat, errmsg)) return
    if (misfit('x0', shape(x0), [self%rows(), self%columns()], stat, errmsg)) return
    status = QRFLOW_OK
    call copy_complex(x0, copy, flat, status)
    if (status == 0) status = qrflow_start(handle_of(self), t0, x0=flat, ldx=c_size(size(x0, 1)))
    call conclude(self, status, stat, errmsg)
  end subroutine complex_start

  recursive subroutine complex_add_columns(self, k, x, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    integer, intent(in) :: k
    complex(c_double), intent(in) :: x(:, :)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    complex(c_double), allocatable, target :: copy(:, :)
    real(c_double), pointer, contiguous :: flat(:)
    integer(c_int) :: status
    if (is_other_type(self, .true., stat, errmsg)) return
    if (misfit('x', shape(x), [self%rows(), k], stat, errmsg)) return
    status = QRFLOW_OK
    call copy_complex(x, copy, flat, status)
    if (status == 0) status = qrflow_add_columns(handle_of(self), c_size(k), flat, c_size(size(x, 1)))
    call conclude(self, status, stat, errmsg)
  end subroutine complex_add_columns

  recursive subroutine get_complex(self, get, name, x, wanted, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    procedure(qrflow_get_q) :: get
    character(*), intent(in) :: name
    complex(c_double), intent(inout) :: x(:, :)
    integer, intent(in) :: wanted(2)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    complex(c_double), allocatable, target :: copy(:, :)
    real(c_double), pointer, contiguous :: flat(:)
    integer(c_int) :: status
    if (is_other_type(self, .true., stat, errmsg)) return
    if (misfit(name, shape(x), wanted, stat, errmsg)) return
    status = QRFLOW_OK
    call copy_complex(x, copy, flat, status)
    if (status == 0) status = get(handle_of(self), flat, c_size(size(x, 1)))
    if (status == 0) x = copy(:size(x, 1), :size(x, 2))
    call conclude(self, status, stat, errmsg)
  end subroutine get_complex

  recursive subroutine complex_get_q(self, q, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    complex(c_double), intent(inout) :: q(:, :)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call get_complex(self, qrflow_get_q, 'q', q, [self%rows(), self%columns()], stat, errmsg)
  end subroutine complex_get_q

  recursive subroutine complex_get_complement(self, basis, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    complex(c_double), intent(inout) :: basis(:, :)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call get_complex(self, qrflow_get_complement, 'basis', basis, [self%rows(), self%rows() - self%columns()], &
        stat, errmsg)
  end subroutine complex_get_complement

  recursive subroutine complex_get_unit_triangle(self, u, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    complex(c_double), intent(inout) :: u(:, :)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call get_complex(self, qrflow_get_unit_triangle, 'u', u, [self%columns(), self%columns()], stat, errmsg)
  end subroutine complex_get_unit_triangle

  recursive subroutine complex_get_a_tilde(self, a, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    complex(c_double), intent(inout) :: a(:, :)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call get_complex(self, qrflow_get_a_tilde, 'a', a, [self%columns(), self%columns()], stat, errmsg)
  end subroutine complex_get_a_tilde

  recursive subroutine complex_interpolate(self, t, q, rlog, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    real(c_double), intent(in) :: t
    complex(c_double), intent(inout) :: q(:, :)
    real(c_double), intent(inout), target, optional :: rlog(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    complex(c_double), allocatable, target :: copy(:, :)
    real(c_double), pointer, contiguous :: flat(:)
    integer(c_int) :: status
    if (is_other_type(self, .true., stat, errmsg)) return
    if (misfit('q', shape(q), [self%rows(), self%columns()], stat, errmsg)) return
    status = QRFLOW_OK
    call copy_complex(q, copy, flat, status)
    if (status == 0) status = qrflow_interpolate(handle_of(self), t, flat, c_size(size(q, 1)))
    if (status == 0) q = copy
    call conclude(self, status, stat, errmsg)
    if (status == 0 .and. present(rlog)) call interpolate(self, t, rlog=rlog, stat=stat, errmsg=errmsg)
  end subroutine complex_interpolate

  recursive subroutine complex_covariant_vectors(self, spacing, tolerance, longest, v, errors, growth, stat, errmsg)
    class(qrflow_solver), intent(inout), target :: self
    real(c_double), intent(in) :: spacing, tolerance, longest
    complex(c_double), intent(inout) :: v(:, :, :)
    real(c_double), intent(inout), target :: errors(:)
    real(c_double), intent(inout), target, optional :: growth(:, :)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    complex(c_double), allocatable, target :: copy(:, :, :)
    real(c_double), pointer, contiguous :: parts(:, :, :)
    integer :: failure
    if (is_other_type(self, .true., stat, errmsg)) return
    if (misfit('each sample of v', [size(v, 1), size(v, 2)], [self%rows(), self%columns()], stat, errmsg)) return
    if (refused(size(v) == 0, 'v must have room for a sample', stat, errmsg)) return
    allocate (copy, source=v, stat=failure)
    if (failure /= 0) then
      call report(no_room, stat, errmsg)
      return
    end if
    call c_f_pointer(c_loc(copy), parts, [2*size(v, 1), size(v, 2), size(v, 3)])
    call sample_vectors(self, spacing, tolerance, longest, parts, errors, growth=growth, stat=stat, errmsg=errmsg)
    v = copy
  end subroutine complex_covariant_vectors

  recursive subroutine complex_floquet_vectors(self, period, exponents, phases, v, errors, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    real(c_double), intent(in) :: period
    real(c_double), intent(inout), target :: exponents(:), phases(:)
    complex(c_double), intent(inout) :: v(:, :)
    real(c_double), intent(inout), target, optional :: errors(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    complex(c_double), allocatable, target :: copy(:, :)
    real(c_double), pointer, contiguous :: flat(:), parts(:, :)
    integer(c_int) :: status
    if (is_other_type(self, .true., stat, errmsg)) return
    if (misfit('v', shape(v), [self%rows(), self%columns()], stat, errmsg)) return
    status = QRFLOW_OK
    call copy_complex(v, copy, flat, status)
    call report(status, stat, errmsg)
    if (status /= QRFLOW_OK) return
    parts(1:2*size(v, 1), 1:size(v, 2)) => flat
    call find_multipliers(self, period, exponents, phases, errors, stat, errmsg, parts)
    v = copy(:size(v, 1), :size(v, 2))
  end subroutine complex_floquet_vectors
