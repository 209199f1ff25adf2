! The one-call form on models that are not smooth, not of ordinary size, or not well stated.
include 'checks.inc'

module one_call_cases
  use checks
  use qrflow, dp => c_double
  implicit none (type, external)
  public
  real(dp), parameter :: pi = acos(-1.0_dp)
  character(16) :: model
  integer :: calls, products
contains
  subroutine field(t, y, d, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(out) :: d(:)
    class(*), intent(inout) :: data
    real(dp) :: u
    calls = calls + 1
    select case (model)
    case ('relay')
      d = 2*cos(t) - sign(1.0_dp, y)
    case ('jerk')
      d = [y(2), y(3), -0.6_dp*y(3) - y(2) - 1.2_dp*y(1) + sign(2.0_dp, y(1))]
    case ('belt')
      u = y(2) - 0.4_dp
      d = [y(2), y(1) - y(1)**3 + 0.05_dp*(cos(2*t) - sign(0.3_dp, u) + 0.3_dp*y(2) - 0.3_dp*u**3)]
    case ('neuron')
      d(1) = merge(150, 0, mod(t, 50.0_dp) < 0.1_dp) - 120*y(2)**3*y(3)*(y(1) - 50) - 36*y(4)**4*(y(1) + 77) &
          - 0.3_dp*(y(1) + 54.387_dp)
      d(2) = 0.1_dp*(y(1) + 40)/(1 - exp(-(y(1) + 40)/10))*(1 - y(2)) - 4*exp(-(y(1) + 65)/18)*y(2)
      d(3) = 0.07_dp*exp(-(y(1) + 65)/20)*(1 - y(3)) - y(3)/(1 + exp(-(y(1) + 35)/10))
      d(4) = 0.01_dp*(y(1) + 55)/(1 - exp(-(y(1) + 55)/10))*(1 - y(4)) - 0.125_dp*exp(-(y(1) + 65)/80)*y(4)
    case ('flash')
      d = merge(-1000, 0, abs(t - 7.3_dp) < 0.005_dp)*y
    case ('sink')
      d = -y/2
    case ('tiny')
      d = [y(2), -y(1)*(1 + 1e24_dp*y(1)**2)]
    case ('measles')
      u = 1800*(1 + 0.36_dp*cos(2*pi*t))*y(1)*y(3)
      d = [0.02_dp - 0.02_dp*y(1) - u, u - 35.86_dp*y(2), 35.84_dp*y(2) - 100.02_dp*y(3)]
    case ('duffing')
      d = [y(2), y(1) - y(1)**3 - 0.25_dp*y(2) + 0.4_dp*cos(y(3)), 1.0_dp]
    case ('rossler')
      d = [-y(2) - y(3), y(1) + 0.45_dp*y(2), 0.2_dp + y(3)*(y(1) - 5.7_dp)]
    case ('chua')
      u = -5*y(1)/7 - 3*(abs(y(1) + 1) - abs(y(1) - 1))/14
      d = [15.6_dp*(y(2) - y(1) - u), y(1) - y(2) + y(3), -28*y(2)]
    case default
      d = [y(3), y(4), -y(1)*(1 + 2*y(2)), y(2)*(y(2) - 1) - y(1)**2]
    end select
  end subroutine field

  subroutine inner_branch_only(t, y, a, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(inout) :: a(:, :)
    class(*), intent(inout) :: data
    a = reshape([15.6_dp/7, 1.0_dp, 0.0_dp, 15.6_dp, -1.0_dp, -28.0_dp, 0.0_dp, 1.0_dp, 0.0_dp], [3, 3])
  end subroutine inner_branch_only

  ! Multiplies by the Jacobian of the sink, which serves as a flow and as a map.
  subroutine sink_products(t, y, x, ax, data)
    real(dp), intent(in) :: t, y(:), x(:, :)
    real(dp), intent(out) :: ax(:, :)
    class(*), intent(inout) :: data
    products = products + 1
    ax = -x/2
  end subroutine sink_products

  subroutine expect(name, y0, transient, duration, status, exponents, bound, jacobian, max_step)
    character(*), intent(in) :: name
    real(dp), intent(in) :: y0(:), transient, duration, exponents(:)
    integer, intent(in) :: status
    real(dp), intent(in), optional :: bound, max_step
    procedure(qrflow_matrix), optional :: jacobian
    real(dp) :: y(size(y0)), found(size(exponents)), errors(size(exponents))
    integer :: stat
    model = name
    y = y0
    calls = 0
    call qrflow_lyapunov(field, y, transient, duration, found, errors, jacobian, stat=stat, max_step=max_step)
    call check(name//': status', stat == status)
    if (stat /= 0) return
    if (present(bound)) errors = bound/2
    call check(name//': exponents', all(abs(found - exponents) <= 2*errors))
  end subroutine expect
end module one_call_cases

program one_call
  use one_call_cases
  implicit none (type, external)
  real(dp) :: y(2), exponents(1)
  integer :: near_zero
  call expect('relay', [0.5_dp], 20*pi, 20*pi, QRFLOW_OK, [-0.7133756_dp], 1e-6_dp)
  call expect('chua', [0.7_dp, 0.0_dp, 0.0_dp], 0.0_dp, 100.0_dp, QRFLOW_BAD_JACOBIAN, [0.0_dp], jacobian=inner_branch_only)
  call expect('flash', [1.0_dp], 0.0_dp, 10.0_dp, QRFLOW_OK, [-1.0_dp], 1e-6_dp, max_step=0.01_dp)
  model = 'sink'
  products = 0
  y = 1
  call qrflow_lyapunov(field, y, 0.0_dp, 5.0_dp, exponents, apply=sink_products)
  call check('products for a flow', products > 0 .and. within(exponents(1) + 0.5_dp, 1e-8_dp))
  products = 0
  call qrflow_map_lyapunov(field, y, 0.0_dp, 5.0_dp, exponents, apply=sink_products)
  call check('products for a map', products > 0 .and. within(exponents(1) + log(2.0_dp), 1e-14_dp))
  model = 'tiny'
  y = [1e-12_dp, 0.0_dp]
  call qrflow_lyapunov(field, y, 0.0_dp, 50.0_dp, exponents, tol=1e-6_dp, atol=1e-22_dp)
  call check('an atol keeps the energy', within(1e24_dp*sum(y**2) + 0.5e48_dp*y(1)**4 - 1.5_dp, 1e-4_dp))
  if (.not. is_brief()) then
    call expect('jerk', [0.1_dp, 0.1_dp, 0.1_dp], 100.0_dp, 2e4_dp, QRFLOW_OK, [0.19_dp, 0.0_dp, -0.79_dp], 8e-3_dp)
    call expect('belt', [0.8554_dp, -0.3913_dp], 0.0_dp, 1e5_dp, QRFLOW_SLIDING, [0.0_dp])
    call expect('neuron', [-65.0_dp, 0.05_dp, 0.6_dp, 0.32_dp], 500.0_dp, 2e3_dp, QRFLOW_OK, [-0.14855_dp], 5e-5_dp)
    call expect('measles', [0.0658_dp, 7e-4_dp, 2e-4_dp], 600.0_dp, 1200.0_dp, QRFLOW_OK, [-0.162925_dp], 2e-6_dp)
    call expect('henon-heiles', [0.1_dp, 0.0_dp, 0.2_dp, 0.1_dp], 0.0_dp, 5e3_dp, QRFLOW_OK, [0.0_dp])
    call expect('rossler', [1.0_dp, 1.0_dp, 1.0_dp], 0.0_dp, 3e3_dp, QRFLOW_STEP_TOO_SMALL, [0.0_dp])
    call check('the escape is prompt', calls < 20000000)
    call expect('duffing', [1.0_dp, 0.0_dp, 0.0_dp], 100.0_dp, 5e3_dp, QRFLOW_OK, [0.16_dp], 0.03_dp)
    near_zero = calls
    call expect('duffing', [1.0_dp, 0.0_dp, 1e6_dp], 100.0_dp, 5e3_dp, QRFLOW_OK, [0.16_dp], 0.03_dp)
    call check('a large phase', calls < 2*near_zero)
  end if
  call finish()
end program one_call
