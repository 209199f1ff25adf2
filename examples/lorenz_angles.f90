! The Lorenz attractor, with the angle between its stable direction and the plane of the other two, as lines "x z degrees".
module lorenz_field
  use qrflow, only: dp => c_double
  implicit none (type, external)
  private
  public :: field
contains
  subroutine field(t, y, dydt, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(out) :: dydt(:)
    class(*), intent(inout) :: data
    dydt = [10*(y(2) - y(1)), y(1)*(28 - y(3)) - y(2), y(1)*y(2) - 8*y(3)/3]
  end subroutine field
end module lorenz_field

program lorenz_angles
  use lorenz_field, only: field
  use qrflow, dp => c_double
  implicit none (type, external)
  integer, parameter :: samples = 40000
  type(qrflow_solver) :: solver
  real(dp), save :: y(3, samples), v(3, 3, samples), degrees(samples)
  real(dp) :: errors(3), normal(3), sine
  integer :: k

  call solver%init(3, 3, field)
  call solver%start(0.0_dp, [10.0_dp, 10.0_dp, 5.0_dp])
  call solver%advance(50.0_dp)
  call solver%covariant_vectors(spacing=0.05_dp, tolerance=1e-6_dp, longest=100.0_dp, v=v, errors=errors, y=y)
  call solver%verify()
  do k = 1, samples
    normal = cshift(v(:, 1, k), 1)*cshift(v(:, 2, k), 2) - cshift(v(:, 1, k), 2)*cshift(v(:, 2, k), 1)
    sine = abs(dot_product(normal, v(:, 3, k)))/norm2(normal)
    if (sine > 1) sine = 1  ! min would hide a NaN
    degrees(k) = 45/atan(1.0_dp)*asin(sine)
    print '(3f9.3)', y(1, k), y(3, k), degrees(k)
  end do
  print '(a, f0.1, a, f0.1)', '# the mean angle is ', sum(degrees)/samples, ' degrees, and the least ', minval(degrees)
  if (.not. (abs(sum(degrees)/samples - 64) <= 1.5_dp .and. all(degrees >= 5))) error stop
end program lorenz_angles
