! The largest exponent of the Rossler system with b = 0.2, over a grid of a and c, as lines "a c exponent".
!     rossler_map [POINTS ON A SIDE]
module rossler_family
  use qrflow, only: dp => c_double
  implicit none (type, external)
  private
  public :: field
contains
  subroutine field(t, y, c, dydt, data)
    real(dp), intent(in) :: t(:), y(:, :), c(:, :)
    real(dp), intent(out) :: dydt(:, :)
    class(*), intent(inout) :: data
    dydt(:, 1) = -y(:, 2) - y(:, 3)
    dydt(:, 2) = y(:, 1) + c(:, 1)*y(:, 2)
    dydt(:, 3) = 0.2_dp + y(:, 3)*(y(:, 1) - c(:, 2))
  end subroutine field
end module rossler_family

program rossler_map
  use rossler_family, only: field
  use qrflow, dp => c_double
  implicit none (type, external)
  real(dp), allocatable :: c(:, :), y(:, :), largest(:, :)
  integer, allocatable :: statuses(:)
  integer :: side, i, j
  character(16) :: word
  real(dp) :: seconds

  side = 6
  call get_command_argument(1, word)
  if (word /= '') read (word, *) side
  c = reshape([((0.1_dp + 0.25_dp*i/(side - 1), 2.7_dp + 7.5_dp*j/(side - 1), i=0, side - 1), j=0, side - 1)], [2, side**2])
  allocate (y(3, side**2), largest(1, side**2), source=1.0_dp)
  allocate (statuses(side**2))
  call qrflow_lyapunov_ensemble(field, c, y, 300.0_dp, 2000.0_dp, largest, statuses, tol=1e-6_dp)
  call cpu_time(seconds)
  print '(3f10.5)', (c(:, i), largest(1, i), i=1, side**2)
  print '(a, i0, a, f0.1, a)', '# ', count(statuses == QRFLOW_OK), ' members in ', seconds, ' s'
  ! Rossler's own a = 0.2 and c = 5.7, for which Sprott gives 0.0714.
  if (side == 6 .and. .not. abs(largest(1, 15) - 0.0714_dp) < 0.015_dp) error stop
  deallocate (c, y, largest, statuses)
end program rossler_map
