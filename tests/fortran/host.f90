! The habits of Fortran hosts: OpenMP, copies that the type is not told of, and traps on the x87 unit.
include 'checks.inc'

module host_cases
  use checks
  use qrflow, dp => c_double
  implicit none (type, external)
  public
  type :: holder
    type(qrflow_solver), allocatable :: solvers(:)
  end type holder
contains
  subroutine decay(t, y, dydt, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(out) :: dydt(:)
    class(*), intent(inout) :: data
    dydt = -2*y
  end subroutine decay

  ! A trial step overflows. Leaving a procedure that uses this module raises its flags again on the x87 unit.
  subroutine relax(t, y, dydt, data)
    use, intrinsic :: ieee_arithmetic, only: ieee_is_finite
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(out) :: dydt(:)
    class(*), intent(inout) :: data
    dydt = real(1 - exp(real(y, c_long_double)), dp)
    if (.not. ieee_is_finite(dydt(1))) dydt = -huge(t)
  end subroutine relax

  logical function works(solver)
    type(qrflow_solver), intent(inout) :: solver
    real(dp) :: exponent(1)
    call solver%init(1, 1, decay)
    call solver%start(0.0_dp, [1.0_dp])
    call solver%advance(1.0_dp)
    call solver%get_exponents(exponent)
    works = within(exponent(1) + 2, 1e-7_dp)
  end function works

  logical function is_refused(copy)
    type(qrflow_solver), intent(inout) :: copy
    character(80) :: errmsg
    integer :: stat
    call copy%advance(2.0_dp, stat, errmsg)
    is_refused = stat == QRFLOW_BAD_ARGUMENT .and. index(errmsg, 'copy') > 0
  end function is_refused

  subroutine in_threads()
    type(qrflow_solver) :: solver
    logical :: good(2000)
    integer :: i
    !$omp parallel do private(solver) num_threads(3)
    do i = 1, size(good)
      good(i) = works(solver)
      call solver%free()
    end do
    call check('private solvers', all(good))
    call check('the original', works(solver))
    !$omp parallel do firstprivate(solver) num_threads(3)
    do i = 1, 3
      good(i) = is_refused(solver)
      if (good(i)) good(i) = works(solver)
      call solver%free()
    end do
    call check('firstprivate solvers', all(good))
    call check('leave the original alone', abs(solver%time() - 1) <= 0)
  end subroutine in_threads

  subroutine copies()
    type(holder) :: original, contained
    type(qrflow_solver), allocatable :: sourced, moved(:)
    class(*), allocatable :: anything
    allocate (original%solvers(1))
    call check('the original', works(original%solvers(1)))
    allocate (sourced, source=original%solvers(1))
    allocate (anything, source=original%solvers(1))
    contained = original
    call check('source=', is_refused(sourced))
    call check('a containing type', is_refused(contained%solvers(1)))
    select type (anything)
    type is (qrflow_solver)
      call check('class(*)', is_refused(anything))
    end select
    deallocate (sourced, anything, contained%solvers)
    call move_alloc(original%solvers, moved)
    call check('outlives its copies, and moves', abs(moved(1)%time() - 1) <= 0)
  end subroutine copies
end module host_cases

program host
  use host_cases
  implicit none (type, external)
  real(dp) :: y(1), exponent(1)
  call in_threads()
  call copies()
  y = -2000
  call qrflow_lyapunov(relax, y, 2100.0_dp, 10.0_dp, exponent)
  call check('x87 traps', within(exponent(1) + 1, 1e-6_dp))
  call finish()
end program host
