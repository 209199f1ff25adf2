! What is swept. To map another system, change this file alone.
! Here: the Rossler system with b = 0.2 and c = 5.7, over a. Above a = 0.39 or so its orbits escape.
module sweep_member
  use qrflow, dp => c_double
  implicit none (type, external)
  private
  public :: exponent_count, compute_member

  integer, parameter :: exponent_count = 3
  real(dp), parameter :: first_a = 0.05_dp, last_a = 0.42_dp

contains

  subroutine field(t, y, dydt, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(out) :: dydt(:)
    class(*), intent(inout) :: data
    select type (a => data)
    type is (real(dp))
      dydt(1) = -y(2) - y(3)
      dydt(2) = y(1) + a*y(2)
      dydt(3) = 0.2_dp + y(3)*(y(1) - 5.7_dp)
    end select
  end subroutine field

  ! An escaping orbit makes the flow ever stiffer, and would take long to overflow.
  subroutine stop_on_escape(solver, t, halt, data)
    class(qrflow_solver), intent(inout) :: solver
    real(dp), intent(in) :: t
    logical, intent(inout) :: halt
    class(*), intent(inout) :: data
    real(dp) :: y(3)
    call solver%get_state(y)
    halt = maxval(abs(y)) > 1e4_dp
  end subroutine stop_on_escape

  ! Member `member` of `members`, averaged over `duration`. The exponents are set only if status is 0.
  subroutine compute_member(member, members, duration, parameter, status, reached, exponents, errors)
    integer, intent(in) :: member, members
    real(dp), intent(in) :: duration
    real(dp), intent(out), target :: parameter
    integer, intent(out) :: status
    real(dp), intent(out) :: reached
    real(dp), intent(inout) :: exponents(exponent_count), errors(exponent_count)
    type(qrflow_solver) :: solver
    parameter = first_a + (last_a - first_a)*(member - 1)/max(1, members - 1)
    call solver%init(3, exponent_count, field, observer=stop_on_escape, data=parameter)
    call solver%start(0.0_dp, [1.0_dp, 1.0_dp, 0.0_dp])
    call solver%advance(duration/10, status)
    if (status == QRFLOW_OK) call solver%reset_averages(status)
    if (status == QRFLOW_OK) call solver%advance(duration/10 + duration, status)
    if (status == QRFLOW_OK) call solver%get_exponents(exponents, errors, status)
    reached = solver%time()
  end subroutine compute_member
end module sweep_member
