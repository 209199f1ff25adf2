! What is swept. To map another system, change this file alone.
! Here: the Rossler system with b = 0.2 and c = 5.7, over a. Above a = 0.39 or so its orbits escape.
module sweep_member
  use qrflow, dp => c_double
  implicit none (type, external)
  private
  public :: exponent_count, compute_members

  integer, parameter :: exponent_count = 3
  real(dp), parameter :: first_a = 0.05_dp, last_a = 0.42_dp, start(*) = [1, 1, 0]

contains

  subroutine field(t, y, c, dydt, data)
    real(dp), intent(in) :: t(:), y(:, :), c(:, :)
    real(dp), intent(out) :: dydt(:, :)
    class(*), intent(inout) :: data
    dydt(:, 1) = -y(:, 2) - y(:, 3)
    dydt(:, 2) = y(:, 1) + c(:, 1)*y(:, 2)
    dydt(:, 3) = 0.2_dp + y(:, 3)*(y(:, 1) - 5.7_dp)
  end subroutine field

  ! The members with these `numbers` out of `members`, averaged over `duration`.
  subroutine compute_members(numbers, members, duration, parameters, statuses, reached, exponents, errors)
    integer, intent(in) :: numbers(:), members
    real(dp), intent(in) :: duration
    real(dp), intent(out), target :: parameters(:)
    integer, intent(out) :: statuses(:)
    real(dp), intent(out) :: reached(:), exponents(:, :), errors(:, :)
    real(dp) :: y(size(start), size(numbers))
    integer :: k, status
    parameters = first_a + (last_a - first_a)*(numbers - 1)/max(1, members - 1)
    y = spread(start, 2, size(numbers))
    call qrflow_lyapunov_ensemble(field, spread(parameters, 1, 1), y, duration/10, duration, exponents, statuses, errors)
    reached = duration/10 + duration
    ! Only a single run tells when it failed. A member that is not verified has reached the end.
    do k = 1, size(numbers)
      if (statuses(k) == QRFLOW_OK .or. statuses(k) == QRFLOW_UNVERIFIED) cycle
      y(:, k) = start
      reached(k) = 0
      call qrflow_lyapunov(single_field, y(:, k), duration/10, duration, exponents(:, k), data=parameters(k), &
          t=reached(k), stat=status)
    end do
  end subroutine compute_members

  subroutine single_field(t, y, dydt, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(out) :: dydt(:)
    class(*), intent(inout) :: data
    real(dp) :: point(1, size(start)), slope(1, size(start)), c(1, 1)
    select type (data)
    type is (real(dp))
      c = data
    end select
    point(1, :) = y
    call field([t], point, c, slope, data)
    dydt = slope(1, :)
  end subroutine single_field
end module sweep_member
