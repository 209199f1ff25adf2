! Ensembles from the Fortran module.
include 'checks.inc'

module ensemble_cases
  use qrflow, only: dp => c_double
  implicit none (type, external)
  private
  public :: cycle_field, cycle_jacobian, halve

contains

  ! A limit cycle with the exponents 0 and -2c.
  subroutine cycle_field(t, y, c, dydt, data)
    real(dp), intent(in) :: t(:), y(:, :), c(:, :)
    real(dp), intent(out) :: dydt(:, :)
    class(*), intent(inout) :: data
    dydt(:, 1) = (c(:, 1) - sum(y**2, 2))*y(:, 1) - y(:, 2)
    dydt(:, 2) = (c(:, 1) - sum(y**2, 2))*y(:, 2) + y(:, 1)
  end subroutine cycle_field

  subroutine cycle_jacobian(t, y, c, a, data)
    real(dp), intent(in) :: t(:), y(:, :), c(:, :)
    real(dp), intent(inout) :: a(:, :, :)
    class(*), intent(inout) :: data
    a(:, 1, 1) = c(:, 1) - 3*y(:, 1)**2 - y(:, 2)**2
    a(:, 2, 2) = c(:, 1) - y(:, 1)**2 - 3*y(:, 2)**2
    a(:, 1, 2) = -2*y(:, 1)*y(:, 2) - 1
    a(:, 2, 1) = -2*y(:, 1)*y(:, 2) + 1
    select type (data)
    type is (integer)
      data = data + 1
    end select
  end subroutine cycle_jacobian

  subroutine halve(t, y, c, next, data)
    real(dp), intent(in) :: t(:), y(:, :), c(:, :)
    real(dp), intent(out) :: next(:, :)
    class(*), intent(inout) :: data
    next = y/2 + 1 + size(c)
  end subroutine halve
end module ensemble_cases

program ensemble
  use checks
  use ensemble_cases
  use qrflow, dp => c_double
  implicit none (type, external)
  real(dp) :: c(1, 3), y(2, 3), exponents(2, 3), errors(2, 3)
  integer :: statuses(3), calls, stat

  c(1, :) = [0.5_dp, 1.0_dp, 2.0_dp]
  y = 1
  calls = 0
  call qrflow_lyapunov_ensemble(cycle_field, c, y, 30.0_dp, 50.0_dp, exponents, statuses, errors, cycle_jacobian, data=calls)
  call check('a flow', all(statuses == 0) .and. all(within(exponents(2, :) + 2*c(1, :), 1e-6_dp)))
  call check('its data and errors', calls > 0 .and. all(errors < 1e-6_dp))
  call qrflow_lyapunov_ensemble(halve, c(:0, :), y, 0.0_dp, 50.0_dp, exponents(:1, :), statuses, dt=0.5_dp)
  call check('a map, on sections', all(within(exponents(1, :) + log(4.0_dp), 1e-8_dp)) .and. all(within(y - 2, 1e-12_dp)))
  call qrflow_lyapunov_ensemble(halve, c, y, 0.0_dp, 50.0_dp, exponents, statuses(:2), stat=stat)
  call check('too few statuses', stat == QRFLOW_BAD_ARGUMENT)
  call finish()
end program ensemble
