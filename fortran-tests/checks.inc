! A minimal harness. A failed check is printed and counted, and the test goes on.
module checks
  implicit none (type, external)
  private
  public :: check, finish, is_brief
  integer :: passed = 0, failed = 0
contains
  subroutine check(what, holds)
    character(*), intent(in) :: what
    logical, intent(in) :: holds
    if (holds) passed = passed + 1
    if (.not. holds) failed = failed + 1
    if (.not. holds) print *, 'failed: ', what
  end subroutine check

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
