! Part of qrflow.f90, which includes it: verification, covariant vectors, periodic orbits and Floquet exponents.

  ! `discrepancy` is written also with the statuses 10 and 13.
  recursive subroutine verify_ahead(self, discrepancy, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    real(c_double), intent(inout), optional :: discrepancy
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call conclude(self, qrflow_verify(handle_of(self), discrepancy), stat, errmsg)
  end subroutine verify_ahead

  ! The last extent of v is the number of samples.
  recursive subroutine covariant_vectors(self, spacing, tolerance, longest, v, errors, y, growth, stat, errmsg)
    class(qrflow_solver), intent(inout), target :: self
    real(c_double), intent(in) :: spacing, tolerance, longest
    real(c_double), intent(inout), target :: v(:, :, :), errors(:)
    real(c_double), intent(inout), target, optional :: y(:, :), growth(:, :)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    if (is_other_type(self, .false., stat, errmsg)) return
    if (misfit('each sample of v', [size(v, 1), size(v, 2)], [self%rows(), self%columns()], stat, errmsg)) return
    call sample_vectors(self, spacing, tolerance, longest, v, errors, y, growth, stat, errmsg)
  end subroutine covariant_vectors

  ! The same for a v that has been checked, and may hold the parts of complex numbers.
  recursive subroutine sample_vectors(self, spacing, tolerance, longest, v, errors, y, growth, stat, errmsg)
    class(qrflow_solver), intent(inout), target :: self
    real(c_double), intent(in) :: spacing, tolerance, longest
    real(c_double), intent(inout), target :: v(:, :, :), errors(:)
    real(c_double), intent(inout), target, optional :: y(:, :), growth(:, :)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(view), target :: c_v, c_errors, c_y, c_growth
    integer(c_int) :: status
    if (misfit('errors', shape(errors), [self%columns()], stat, errmsg)) return
    if (present(y)) then
      if (misfit('y', shape(y), [self%rows(), size(v, 3)], stat, errmsg)) return
    end if
    if (present(growth)) then
      if (misfit('growth', shape(growth), [self%columns(), size(v, 3)], stat, errmsg)) return
    end if
    call lend(self)
    status = QRFLOW_OK
    call view_samples(v, c_v, status)
    call view_vector(errors, c_errors, status)
    call view_matrix(y, c_y, status, has_ld=.false.)
    call view_matrix(growth, c_growth, status, has_ld=.false.)
    if (status == 0) status = qrflow_covariant_vectors(handle_of(self), c_size(size(v, 3)), spacing, tolerance, longest, &
        c_y%flat, c_v%flat, c_growth%flat, c_errors%flat)
    call copy_back(c_v)
    call copy_back(c_errors)
    call copy_back(c_y)
    call copy_back(c_growth)
    call conclude(self, status, stat, errmsg)
  end subroutine sample_vectors

  recursive subroutine floquet(self, period, exponents, phases, errors, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    real(c_double), intent(in) :: period
    real(c_double), intent(inout), target :: exponents(:), phases(:)
    real(c_double), intent(inout), target, optional :: errors(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call find_multipliers(self, period, exponents, phases, errors, stat, errmsg)
  end subroutine floquet

  recursive subroutine floquet_vectors(self, period, exponents, phases, v, errors, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    real(c_double), intent(in) :: period
    real(c_double), intent(inout), target :: exponents(:), phases(:), v(:, :)
    real(c_double), intent(inout), target, optional :: errors(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    if (is_other_type(self, .false., stat, errmsg)) return
    if (misfit('v', shape(v), [self%rows(), self%columns()], stat, errmsg)) return
    call find_multipliers(self, period, exponents, phases, errors, stat, errmsg, v)
  end subroutine floquet_vectors

  ! Either of those. v has been checked, and may hold the parts of complex numbers.
  recursive subroutine find_multipliers(self, period, exponents, phases, errors, stat, errmsg, v)
    class(qrflow_solver), intent(inout) :: self
    real(c_double), intent(in) :: period
    real(c_double), intent(inout), target :: exponents(:), phases(:)
    real(c_double), intent(inout), target, optional :: errors(:), v(:, :)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(view), target :: c_exponents, c_phases, c_errors, c_v
    integer(c_int) :: status
    if (misfit('exponents', shape(exponents), [self%columns()], stat, errmsg)) return
    if (misfit('phases', shape(phases), [self%columns()], stat, errmsg)) return
    if (present(errors)) then
      if (misfit('errors', shape(errors), [self%columns()], stat, errmsg)) return
    end if
    status = QRFLOW_OK
    call view_vector(exponents, c_exponents, status)
    call view_vector(phases, c_phases, status)
    call view_vector(errors, c_errors, status)
    call view_matrix(v, c_v, status, has_ld=.false.)
    if (status == 0 .and. present(v)) then
      status = qrflow_floquet_vectors(handle_of(self), period, c_exponents%flat, c_phases%flat, c_errors%flat, c_v%flat, &
          c_size(self%rows()))
    else if (status == 0) then
      status = qrflow_floquet(handle_of(self), period, c_exponents%flat, c_phases%flat, c_errors%flat)
    end if
    call copy_back(c_exponents)
    call copy_back(c_phases)
    call copy_back(c_errors)
    call copy_back(c_v)
    call conclude(self, status, stat, errmsg)
  end subroutine find_multipliers

  ! `known_period` defaults to false. With `points`, which have a column each, it is qrflow_find_orbit_through.
  recursive subroutine find_orbit(self, period, known_period, points, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    real(c_double), intent(inout) :: period
    logical, intent(in), optional :: known_period
    real(c_double), intent(inout), target, optional :: points(:, :)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(view), target :: c_points
    integer(c_int) :: status, is_known
    is_known = 0
    if (present(known_period)) is_known = c_size(merge(1, 0, known_period))
    if (.not. present(points)) then
      call conclude(self, qrflow_find_orbit(handle_of(self), period, is_known), stat, errmsg)
      return
    end if
    if (misfit('each of the points', [size(points, 1)], [self%rows()], stat, errmsg)) return
    status = QRFLOW_OK
    call view_matrix(points, c_points, status, has_ld=.false.)
    if (status == 0) status = qrflow_find_orbit_through(handle_of(self), c_size(size(points, 2)), c_points%flat, period, is_known)
    call copy_back(c_points)
    call conclude(self, status, stat, errmsg)
  end subroutine find_orbit
