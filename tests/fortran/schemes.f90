! Delay equations and noise through the module.
include 'checks.inc'

module scheme_cases
  use checks
  use qrflow, dp => c_double
  implicit none (type, external)
  public
contains
  ! With the delay 1, x(3) is -1/6 and the rate is -0.3181.
  subroutine lagging(t, y, past, d, data)
    real(dp), intent(in) :: t, y(:), past(:, :)
    real(dp), intent(out) :: d(:)
    class(*), intent(inout) :: data
    d = -past(:, 2)
  end subroutine lagging

  subroutine lagging_jacobian(t, y, past, a, data)
    real(dp), intent(in) :: t, y(:), past(:, :)
    real(dp), intent(inout) :: a(:, :)
    class(*), intent(inout) :: data
    a(1, 3) = -1
  end subroutine lagging_jacobian

  subroutine ones(t, y, data)
    real(dp), intent(in) :: t
    real(dp), intent(out) :: y(:)
    class(*), intent(inout) :: data
    y = 1
  end subroutine ones

  subroutine growth(t, y, d, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(out) :: d(:)
    class(*), intent(inout) :: data
    d = y
  end subroutine growth

  ! Their variances add to 4, so Ito's exponent is 1 - 2.
  subroutine two_noises(t, y, g, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(inout) :: g(:, :)
    class(*), intent(inout) :: data
    g(1, :) = y(1)*[1.2_dp, 1.6_dp]
  end subroutine two_noises
end module scheme_cases

program schemes
  use scheme_cases
  implicit none (type, external)
  type(qrflow_solver) :: solver
  real(dp) :: exponents(2), errors(2), y(1)
  integer :: stat
  call qrflow_delay_lyapunov(lagging, ones, 1, [0.3_dp, 1.0_dp], 20.0_dp, 200.0_dp, exponents, errors, 1e-6_dp)
  call check('the roots of a delay equation', all(abs(exponents + 0.3181_dp) < 5e-3_dp))
  call solver%init_delay(1, 2, [1.0_dp, 1.5_dp], lagging, ones, lagging_jacobian, ones)
  call solver%start(0.0_dp)
  call solver%advance(3.0_dp)
  call solver%interpolate(3.0_dp, y=y)
  call solver%verify(stat=stat)
  call check('a varying delay and a Jacobian', stat == 0 .and. abs(y(1) + 1/6.0_dp) < 1e-5_dp)
  call solver%init_delay(1, 2, [1.0_dp, -1.0_dp], lagging, ones, stat=stat)
  call check('a negative delay', stat == QRFLOW_BAD_ARGUMENT)
  call solver%free()
  y = 1
  call qrflow_noisy_lyapunov(growth, two_noises, 2, 0.02_dp, y, 0.0_dp, 200.0_dp, exponents(:1), errors(:1), 5_c_int64_t)
  call check('Ito', abs(exponents(1) + 1) < 0.5_dp)
  y = 0
  call qrflow_noisy_lyapunov(growth, two_noises, 2, 0.02_dp, y, 0.0_dp, 200.0_dp, exponents(:1), stratonovich=.true.)
  call check('Stratonovich', abs(exponents(1) - 1) < 0.5_dp)
  call finish()
end program schemes
