! The checks themselves: they must fail on a NaN, wherever it stands.
include 'checks.inc'

program comparisons
  use, intrinsic :: ieee_arithmetic, only: ieee_quiet_nan, ieee_value
  use, intrinsic :: iso_fortran_env, only: dp => real64
  use checks
  implicit none (type, external)
  real(dp) :: nan, values(3)
  integer :: at

  nan = ieee_value(nan, ieee_quiet_nan)
  call check('numbers', all(within([-2.0_dp, -0.5_dp, 0.5_dp, 2.0_dp], 1.0_dp) .eqv. [.false., .true., .true., .false.]))
  call check('a bound of NaN', .not. within(0.0_dp, nan))
  do at = 1, size(values)
    values = 0
    values(at) = nan
    call check('NaN in an array', .not. all(within(values, huge(nan))))
    call check('NaN on both sides', .not. all(within(values - values, huge(nan))))
  end do
  call finish()
end program comparisons
