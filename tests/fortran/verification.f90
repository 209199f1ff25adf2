! Verification through the module: the two methods, and the results that come with status 13.
include 'checks.inc'

module verification_cases
  use checks
  use qrflow, dp => c_double
  implicit none (type, external)
  public
contains
  ! Its exponent is -1 as a flow, and 0 as a map.
  subroutine forced(t, y, d, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(out) :: d(:)
    class(*), intent(inout) :: data
    d = cos(t) - y
  end subroutine forced

  subroutine forced_in_single(t, y, d, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(out) :: d(:)
    class(*), intent(inout) :: data
    d = real(real(cos(t) - y, kind(1.0)), dp)
  end subroutine forced_in_single

  subroutine a_precision_is_measured_or_stated()
    type(qrflow_solver) :: solver
    real(dp) :: y(1), exponents(1), precision, tolerance
    integer :: stat
    call solver%init(1, 1, forced_in_single)
    call solver%find_spectrum(0.0_dp, 50.0_dp, [1.0_dp])
    call solver%get_precision(precision)
    call solver%get_raised_tolerance(tolerance)
    call check('single precision is found', within(log10(precision/6e-8_dp), 1.0_dp) .and. tolerance > 1e-8_dp)
    call solver%set(precision=1e-6_dp)
    call solver%get_precision(precision)
    call check('a stated one is used', within(precision - 1e-6_dp, tiny(1.0_dp)))
    y = 1
    call qrflow_lyapunov(forced_in_single, y, 0.0_dp, 50.0_dp, exponents, precision=6e-8_dp)
    call check('in one call', within(exponents(1) + 1, 1e-4_dp))
    call qrflow_map_lyapunov(forced, y, 0.0_dp, 50.0_dp, exponents, precision=-1.0_dp, stat=stat)
    call check('a bad one is refused', stat == QRFLOW_BAD_ARGUMENT)
  end subroutine a_precision_is_measured_or_stated

  subroutine doubled(t, y, a, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(inout) :: a(:, :)
    class(*), intent(inout) :: data
    a = -2
  end subroutine doubled

  subroutine relay(t, y, d, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(out) :: d(:)
    class(*), intent(inout) :: data
    d = 2*cos(t) - sign(1.0_dp, y)
  end subroutine relay

  subroutine flat(t, y, a, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(inout) :: a(:, :)
    class(*), intent(inout) :: data
    a = 0
  end subroutine flat

  ! Pulses too brief to step through. They move y, and leave the exponent at -0.1.
  subroutine pulsed(t, y, d, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(out) :: d(:)
    class(*), intent(inout) :: data
    d = merge(1000, 0, modulo(t + 3e-4_dp, 1.1e-3_dp) < 1.1e-6_dp) - y/10
  end subroutine pulsed

  ! From 1 it lands on 0, and its slope is -4 and then 4.
  subroutine logistic(t, y, next, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(out) :: next(:)
    class(*), intent(inout) :: data
    next = 4*y*(1 - y)
  end subroutine logistic

  subroutine logistic_family(t, y, c, next, data)
    real(dp), intent(in) :: t(:), y(:, :), c(:, :)
    real(dp), intent(out) :: next(:, :)
    class(*), intent(inout) :: data
    next = c*y*(1 - y)
  end subroutine logistic_family

  subroutine verify_judges_a_tangent()
    type(qrflow_solver) :: solver
    real(dp) :: discrepancy, searched
    integer :: stat
    character(400) :: message
    call solver%verify(stat=stat, errmsg=message)
    call check('verify before init', stat == QRFLOW_BAD_ARGUMENT .and. index(message, 'init') > 0)
    call solver%set_verification(.false., stat)
    call check('set_verification before init', stat == QRFLOW_BAD_ARGUMENT)
    call solver%init(1, 1, forced)
    call solver%start(0.0_dp, [1.0_dp])
    call solver%advance(10.0_dp)
    discrepancy = 9
    call solver%verify(discrepancy, stat)
    call check('a right tangent', stat == QRFLOW_OK .and. within(discrepancy, 1e-4_dp))
    call check('its calls are counted', solver%statistic(QRFLOW_VERIFICATION_CALLS) > 0)
    searched = real(solver%statistic(QRFLOW_VERIFICATION_CALLS), dp)
    call solver%set(smooth=.true.)
    call solver%verify()
    ! The scan for pulses alone takes ten thousand samples.
    call check('a smooth model is not searched', real(solver%statistic(QRFLOW_VERIFICATION_CALLS), dp) < 2*searched - 1e4_dp)
    call check('the solver stays', within(solver%time() - 10, tiny(1.0_dp)))
    call solver%set_system(matrix=doubled)
    call solver%start(0.0_dp, [1.0_dp])
    call solver%verify(discrepancy, stat, message)
    call check('a wrong Jacobian', stat == QRFLOW_BAD_JACOBIAN .and. discrepancy > 0.1_dp .and. index(message, '(1,1)') > 0)
    call check('the intrinsic is not hidden', verify('ab', 'a') == 2)
  end subroutine verify_judges_a_tangent

  ! Fixed steps miss the relay's saltation.
  subroutine a_missed_switch_is_unverified()
    type(qrflow_solver) :: solver
    real(dp) :: exponents(1), discrepancy
    integer :: stat
    character(400) :: message
    call solver%init(1, 1, relay, flat)
    call solver%set(fixed_step=0.05_dp)
    call solver%set_verification(.false.)
    call solver%find_spectrum(0.0_dp, 200.0_dp, [0.5_dp], stat)
    call check('the checks are off', stat == QRFLOW_OK)
    call solver%set_verification(.true.)
    call solver%find_spectrum(0.0_dp, 100.0_dp, [0.5_dp], stat, message)
    call check('the checks are on', stat == QRFLOW_UNVERIFIED .and. index(message, 'event') > 0)
    call solver%get_exponents(exponents)
    call check('the run has ended', all(within([exponents, solver%time() - 100], 1e-12_dp)))
    discrepancy = 0
    call solver%verify(discrepancy, stat)
    call check('verify agrees', stat == QRFLOW_UNVERIFIED .and. discrepancy > 0.1_dp)
  end subroutine a_missed_switch_is_unverified

  subroutine one_calls_write_their_results()
    real(dp) :: y(1), exponents(1), errors(1), t
    integer :: stat
    character(400) :: message
    y = 1
    exponents = 9
    errors = -1
    t = 0
    call qrflow_lyapunov(pulsed, y, 0.0_dp, 30.0_dp, exponents, errors, t=t, stat=stat, errmsg=message)
    call check('pulses: status', stat == QRFLOW_UNVERIFIED .and. index(message, 'pulse') > 0)
    call check('pulses: results', all(within([exponents + 0.1_dp, t - 30], 1e-6_dp)) .and. errors(1) >= 0)
    y = 1
    errors = -1
    call qrflow_map_lyapunov(logistic, y, 0.0_dp, 100.0_dp, exponents, errors, t=t, stat=stat, errmsg=message)
    call check('a frozen map: status', stat == QRFLOW_UNVERIFIED .and. index(message, 'frozen') > 0)
    call check('a frozen map: results', all(within([exponents - log(4.0_dp), y, t - 100], 1e-8_dp)) .and. errors(1) >= 0)
  end subroutine one_calls_write_their_results

  subroutine one_calls_take_a_tangent_on_trust()
    real(dp) :: y(1), exponents(1)
    integer :: stat
    y = 1
    exponents = 9
    call qrflow_lyapunov(forced, y, 0.0_dp, 100.0_dp, exponents, jacobian=doubled, stat=stat, verify=.true.)
    call check('a flow, checked', stat == QRFLOW_BAD_JACOBIAN .and. within(exponents(1) - 9, tiny(1.0_dp)))
    call qrflow_lyapunov(forced, y, 0.0_dp, 100.0_dp, exponents, jacobian=doubled, stat=stat, verify=.false.)
    call check('a flow, on trust', stat == QRFLOW_OK .and. within(exponents(1) + 2, 1e-6_dp))
    call qrflow_map_lyapunov(forced, y, 0.0_dp, 100.0_dp, exponents, jacobian=doubled, stat=stat)
    call check('a map, checked', stat == QRFLOW_BAD_JACOBIAN)
    call qrflow_map_lyapunov(forced, y, 0.0_dp, 100.0_dp, exponents, jacobian=doubled, stat=stat, verify=.false.)
    call check('a map, on trust', stat == QRFLOW_OK .and. within(exponents(1) - log(2.0_dp), 1e-12_dp))
  end subroutine one_calls_take_a_tangent_on_trust

  ! The second member stands on its stable point, where the slope is -1/2. The results go to a strided section.
  subroutine a_member_keeps_its_exponents()
    real(dp) :: y(1, 2), results(2, 2)
    integer :: statuses(2)
    y(1, :) = [1.0_dp, 0.6_dp]
    results = -1
    call qrflow_lyapunov_ensemble(logistic_family, reshape([4.0_dp, 2.5_dp], [1, 2]), y, 0.0_dp, 100.0_dp, &
        results(1:1, :), statuses, results(2:2, :), dt=1.0_dp)
    call check('members: statuses', all(statuses == [QRFLOW_UNVERIFIED, QRFLOW_OK]))
    call check('members: results', all(within(results(1, :) - log([4.0_dp, 0.5_dp]), 1e-8_dp)) .and. all(results(2, :) >= 0))
  end subroutine a_member_keeps_its_exponents
end module verification_cases

program verification
  use verification_cases
  implicit none (type, external)
  call a_precision_is_measured_or_stated()
  call verify_judges_a_tangent()
  call a_missed_switch_is_unverified()
  call one_calls_write_their_results()
  call one_calls_take_a_tangent_on_trust()
  call a_member_keeps_its_exponents()
  call finish()
end program verification
