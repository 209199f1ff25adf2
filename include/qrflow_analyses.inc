! Part of qrflow.f90, which includes it: covariant vectors and Floquet exponents.

  ! The last extent of v is the number of samples.
  recursive subroutine covariant_vectors(self, spacing, tolerance, longest, v, errors, y, growth, stat, errmsg)
    class(qrflow_solver), intent(inout), target :: self
    real(c_double), intent(in) :: spacing, tolerance, longest
    real(c_double), intent(inout) :: v(:, :, :), errors(:)
    real(c_double), intent(inout), optional :: y(:, :), growth(:, :)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    if (misfit('each sample of v', [size(v, 1), size(v, 2)], [self%rows(), self%columns()], stat, errmsg)) return
    if (misfit('errors', shape(errors), [self%columns()], stat, errmsg)) return
    if (present(y)) then
      if (misfit('y', shape(y), [self%rows(), size(v, 3)], stat, errmsg)) return
    end if
    if (present(growth)) then
      if (misfit('growth', shape(growth), [self%columns(), size(v, 3)], stat, errmsg)) return
    end if
    call lend(self)
    call conclude(self, qrflow_covariant_vectors(handle_of(self), c_size(size(v, 3)), spacing, tolerance, longest, y, v, &
        growth, errors), stat, errmsg)
  end subroutine covariant_vectors

  recursive subroutine floquet(self, period, exponents, phases, errors, stat, errmsg)
    class(qrflow_solver), intent(inout) :: self
    real(c_double), intent(in) :: period
    real(c_double), intent(inout) :: exponents(:), phases(:)
    real(c_double), intent(inout), optional :: errors(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    if (misfit('exponents', shape(exponents), [self%columns()], stat, errmsg)) return
    if (misfit('phases', shape(phases), [self%columns()], stat, errmsg)) return
    if (present(errors)) then
      if (misfit('errors', shape(errors), [self%columns()], stat, errmsg)) return
      call conclude(self, qrflow_floquet(handle_of(self), period, exponents, phases, errors), stat, errmsg)
    else
      ! gfortran 12 reads an uninitialised flag if it is left to pass on the absent array.
      call conclude(self, qrflow_floquet(handle_of(self), period, exponents, phases), stat, errmsg)
    end if
  end subroutine floquet
