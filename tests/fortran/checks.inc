! A minimal harness. A failed check is printed and counted, and the test goes on.
module checks
  use, intrinsic :: iso_fortran_env, only: real64
  implicit none (type, external)
  private
  public :: check, finish, is_brief, within
  integer :: passed = 0, failed = 0
contains
  subroutine check(what, holds)
    character(*), intent(in) :: what
    logical, intent(in) :: holds
    if (holds) passed = passed + 1
    if (.not. holds) failed = failed + 1
    if (.not. holds) print *, 'failed: ', what
  end subroutine check

  ! False for NaN, and without a trap. Use all(within(...)) on arrays: max and maxval drop a NaN.
  elemental logical function within(gap, bound)
    use, intrinsic :: ieee_arithmetic, only: ieee_unordered
    real(real64), intent(in) :: gap, bound
    within = .false.
    if (.not. ieee_unordered(gap, bound)) within = abs(gap) < bound
  end function within

  subroutine finish()
    print '(i0, " passed, ", i0, " failed")', passed, failed
    if (failed > 0) error stop
  end subroutine finish

  ! Under valgrind, the long runs are left out.
  logical function is_brief()
    integer :: status
    call get_environment_variable('QRFLOW_TEST_BRIEF', status=status)
    is_brief = status == 0
  end function is_brief
end module checks
