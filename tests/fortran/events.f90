! Events and resets, through the solver type and the one call, on models with exact answers.
include 'checks.inc'

module event_cases
  use checks
  use qrflow, dp => c_double
  implicit none (type, external)
  public
  type :: spike_train
    real(dp) :: threshold = 1
    integer :: spikes = 0
  end type spike_train
contains
  subroutine leak(t, y, dydt, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(out) :: dydt(:)
    class(*), intent(inout) :: data
    dydt = 1.5_dp - y
  end subroutine leak

  ! The first event is a falling one, which only the reset could fire, and must not.
  subroutine levels(t, y, g, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(out) :: g(:)
    class(*), intent(inout) :: data
    g = y(1) - [0.75_dp, 1.0_dp]
    select type (data)
    type is (spike_train)
      g(2) = y(1) - data%threshold
    end select
  end subroutine levels

  subroutine discharge(event, t, y, after, data)
    integer, intent(in) :: event
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(inout) :: after(:)
    class(*), intent(inout) :: data
    if (event == 2) after = 0
  end subroutine discharge

  ! From 0 to the threshold 1.2 takes ln 5.
  subroutine note_spike(solver, t, halt, data)
    class(qrflow_solver), intent(inout) :: solver
    real(dp), intent(in) :: t
    logical, intent(inout) :: halt
    class(*), intent(inout) :: data
    integer :: fired(3), stat
    fired = 7
    call solver%get_events(fired(3:1:-2))
    if (all(fired == [0, 7, 0])) return
    call check('the second event rose', all(fired == [1, 7, 0]))
    select type (data)
    type is (spike_train)
      data%spikes = data%spikes + 1
      call check('the time of a spike', within(t - data%spikes*log(5.0_dp), 1e-6_dp))
    end select
    call solver%set_events(stat=stat)
    call check('an observer cannot change the events', stat == QRFLOW_BAD_ARGUMENT)
  end subroutine note_spike

  subroutine fall(t, y, dydt, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(out) :: dydt(:)
    class(*), intent(inout) :: data
    dydt = [y(2), -1.0_dp]
  end subroutine fall

  subroutine height(t, y, g, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(out) :: g(:)
    class(*), intent(inout) :: data
    g = y(1)
  end subroutine height

  subroutine bounce(event, t, y, after, data)
    integer, intent(in) :: event
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(inout) :: after(:)
    class(*), intent(inout) :: data
    select type (data)
    type is (real(dp))
      after(2) = -data*y(2)
    end select
  end subroutine bounce

  subroutine one_call()
    real(dp) :: v(1), y(2), exponents(2), restitution, t
    integer :: stat
    v = 0.5_dp
    call qrflow_lyapunov(leak, v, 0.0_dp, 20*log(3.0_dp), exponents(:1), events=levels, directions=[-1, 1], reset=discharge)
    call check('a periodic neuron has the exponent 0', within(exponents(1), 1e-7_dp))
    call check('and returns to its start', within(v(1) - 0.5_dp, 1e-6_dp))
    ! The ball lands at t = 1, and bounce k lasts 2 e**k: ten bounces by 12.2, and rest at 19.
    restitution = 0.9_dp
    y = [0.5_dp, 0.0_dp]
    call qrflow_lyapunov(fall, y, 0.0_dp, 12.2_dp, exponents, data=restitution, events=height, directions=[0], reset=bounce)
    call check('a bounce takes e**2 from an area', within(12.2_dp*sum(exponents) - 20*log(restitution), 1e-6_dp))
    y = [0.5_dp, 0.0_dp]
    call qrflow_lyapunov(fall, y, 0.0_dp, 30.0_dp, exponents, data=restitution, t=t, stat=stat, &
        events=height, directions=[-1], reset=bounce)
    call check('a ball at rest is refused', stat == QRFLOW_SLIDING .and. within(t - 19, 0.01_dp) .and. all(within(y, 0.01_dp)))
    call qrflow_lyapunov(fall, y, 0.0_dp, 1.0_dp, exponents, stat=stat, reset=bounce)
    call check('a reset alone is refused', stat == QRFLOW_BAD_ARGUMENT)
  end subroutine one_call

  subroutine the_solver()
    type(qrflow_solver) :: solver
    type(spike_train), target :: train
    real(dp) :: log_r(1), v(1)
    integer :: directions(3)
    train%threshold = 1.2_dp
    directions = [1, 7, -1]
    call solver%init(1, 1, leak, observer=note_spike, data=train)
    call solver%set_events(levels, directions(3:1:-2), discharge)
    call solver%start(0.0_dp, [0.0_dp], reshape([1.0_dp], [1, 1]))
    call solver%advance(7.0_dp)
    call solver%get_log_r(log_r)
    call check('four spikes', train%spikes == 4)
    call check('and four crossings', solver%statistic(QRFLOW_CROSSINGS) == 4)
    call check('the tangent is f(t)/f(0)', within(log_r(1) + 7 - 4*log(5.0_dp), 1e-6_dp))
    call solver%set_events(levels, [-1, 1])
    call solver%advance(40.0_dp)
    call solver%get_state(v)
    call check('without its reset the neuron fires once more', train%spikes == 5 .and. within(v(1) - 1.5_dp, 1e-7_dp))
  end subroutine the_solver

  subroutine room(t, y, dydt, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(out) :: dydt(:)
    class(*), intent(inout) :: data
    dydt = [3*nint(y(2)) - y(1), 0.0_dp]
  end subroutine room

  subroutine room_limit(t, y, g, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(out) :: g(:)
    class(*), intent(inout) :: data
    g = merge(y(1) - 2, 1 - y(1), int(y(2)) == 1)
  end subroutine room_limit

  subroutine switch(event, t, y, after, data)
    integer, intent(in) :: event
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(inout) :: after(:)
    class(*), intent(inout) :: data
    after(2) = 1 - y(2)
  end subroutine switch

  ! A thermostat heats from 1 to 2 and cools back, in ln 2 each. From 4 it is switched off at once.
  subroutine a_mode()
    real(dp) :: y(2), exponents(1)
    y = [4, 1]
    call qrflow_lyapunov(room, y, log(8/3.0_dp), 20*log(2.0_dp), exponents, events=room_limit, directions=[2], reset=switch, &
        modes=1)
    call check('a mode, and a start beyond a surface', all(within([exponents, y - [1.5_dp, 0.0_dp]], 1e-6_dp)))
  end subroutine a_mode

  subroutine misuse()
    type(qrflow_solver) :: solver
    integer :: fired(2), stat
    character(100) :: message
    call solver%set_events(levels, [0, 0], stat=stat, errmsg=message)
    call check('setting before init', stat == QRFLOW_BAD_ARGUMENT .and. index(message, 'init') > 0)
    call solver%get_events(fired, stat, message)
    call check('reading before init', stat == QRFLOW_BAD_ARGUMENT .and. index(message, 'init') > 0)
    call solver%init(1, 1, leak)
    call solver%set_events(levels, [0, 0])
    call solver%start(0.0_dp, [0.0_dp])
    call solver%set_events(levels, stat=stat)
    call check('events without directions', stat == QRFLOW_BAD_ARGUMENT)
    call solver%set_events(levels, [huge(stat)], stat=stat)
    call check('a direction out of range', stat == QRFLOW_BAD_ARGUMENT)
    call solver%get_events(fired(:1), stat, message)
    call check('too few places', stat == QRFLOW_BAD_ARGUMENT .and. index(message, 'must have 2') > 0)
    call solver%set_events()
    call solver%advance(5.0_dp)
    call check('removed events do not fire', solver%statistic(QRFLOW_CROSSINGS) == 0)
    call solver%get_events(fired(:0), stat)
    call check('no events fill no places', stat == QRFLOW_OK)
    call solver%set_events(levels, [0, 0])
    call solver%clear_system()
    call solver%get_events(fired, stat, message)
    call check('clearing removes the events', stat == QRFLOW_BAD_ARGUMENT .and. index(message, 'no events') > 0)
  end subroutine misuse
end module event_cases

program events
  use event_cases, only: a_mode, finish, misuse, one_call, the_solver
  implicit none (type, external)
  call one_call()
  call the_solver()
  call a_mode()
  call misuse()
  call finish()
end program events
