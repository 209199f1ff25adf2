! Periodic orbits, their vectors, singular values and finite-time exponents through the module.
include 'checks.inc'

module orbit_cases
  use checks
  use qrflow, dp => c_double
  implicit none (type, external)
  public
contains
  ! The unit circle has the period 2 pi, and repels at the rate 2.
  subroutine circle(t, y, d, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(out) :: d(:)
    class(*), intent(inout) :: data
    d = 2*(sum(y**2) - 1)/(sum(y**2) + 1)*y + [-y(2), y(1)]
  end subroutine circle

  subroutine triangle(t, a, data)
    real(dp), intent(in) :: t
    complex(dp), intent(inout) :: a(:, :)
    class(*), intent(inout) :: data
    a(1, :) = [(1, 2), (1, 0)]
    a(2, 2) = (0, -1)
  end subroutine triangle

  ! A shear by 1.5 stretches by 2.
  subroutine shear(t, y, c, d, data)
    real(dp), intent(in) :: t(:), y(:, :), c(:, :)
    real(dp), intent(out) :: d(:, :)
    class(*), intent(inout) :: data
    d(:, 1) = c(:, 1)*y(:, 2)
    d(:, 2) = 0
  end subroutine shear
end module orbit_cases

program orbits
  use orbit_cases
  implicit none (type, external)
  real(dp), parameter :: pi = acos(-1.0_dp)
  type(qrflow_solver) :: solver
  real(dp) :: points(2, 12), period, exponents(2), phases(2), v(2, 2), y(2, 2)
  complex(dp) :: z(2, 2)
  integer :: k, stat, statuses(2)
  points = reshape([(1.02_dp*[cos(pi*k/6), sin(pi*k/6)], k=0, 11)], shape(points))
  period = 6.2_dp
  call solver%init(2, 2, circle)
  call solver%set(track_r=.true.)
  call solver%start(0.0_dp, [0.0_dp, 0.0_dp])
  call solver%find_orbit(period, stat=stat)
  call check('a point at rest is no orbit', stat == QRFLOW_TOO_MUCH_WORK)
  call solver%find_orbit(period, points=points)
  call check('the circle', within(period - 2*pi, 1e-8_dp) .and. all(within(norm2(points, 1) - 1, 1e-8_dp)))
  call solver%floquet_vectors(period, exponents, phases, v)
  call check('its unstable vector', all(within(v(:, 1) - points(:, 1), 1e-7_dp)))
  call solver%reset_r()
  call solver%advance(1.0_dp)
  call solver%get_singular_values(exponents)
  call check('its singular values', all(within(exponents - [2, 0], 1e-7_dp)))

  z = 0
  call solver%init_complex(2, 2, triangle)
  call solver%start(0.0_dp)
  call solver%floquet_vectors(1.0_dp, exponents, phases, z)
  call check('a complex vector', within(abs(z(2, 2)/z(1, 2) + (1, 3)), 1e-7_dp))

  y = 1
  call qrflow_finite_time_exponents(shear, reshape([1.5_dp, 0.0_dp], [1, 2]), y, 1.0_dp, 0.0_dp, v, statuses)
  call check('a shear', all(statuses == 0) .and. all(within(v(:, 1) - [1, -1]*log(2.0_dp), 1e-8_dp)) &
      .and. within(y(1, 1) + 0.5_dp, 1e-8_dp))
  call finish()
end program orbits
