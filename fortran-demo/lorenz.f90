module lorenz_system
  use qrflow, dp => c_double
  implicit none
contains
  subroutine field(t, y, dydt, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(out) :: dydt(:)
    class(*), intent(inout) :: data
    dydt(1) = 10*(y(2) - y(1))
    dydt(2) = y(1)*(28 - y(3)) - y(2)
    dydt(3) = y(1)*y(2) - 8*y(3)/3
  end subroutine
end module

program lorenz
  use lorenz_system
  implicit none
  real(dp) :: y(3) = [10, 10, 5], exponents(3), errors(3)
  integer :: i
  call qrflow_lyapunov(field, y, transient=100.0_dp, duration=1e4_dp, exponents=exponents, errors=errors)
  print '(f8.4, " +- ", f6.4)', (exponents(i), errors(i), i=1, 3)
end program
