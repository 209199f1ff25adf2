module model
  use qrflow, only: dp => c_double, qrflow_lyapunov
  implicit none (type, external)
  private
  public :: lorenz, print_spectrum
contains
  subroutine lorenz(t, y, dydt, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(out) :: dydt(:)
    class(*), intent(inout) :: data
    dydt = [10*(y(2) - y(1)), y(1)*(28 - y(3)) - y(2), y(1)*y(2) - 8*y(3)/3]
  end subroutine lorenz

  subroutine print_spectrum()
    real(dp) :: y(3), exponents(3)
    y = [10, 10, 5]
    call qrflow_lyapunov(lorenz, y, 100.0_dp, 1e4_dp, exponents)
    print '(f8.4)', exponents
  end subroutine print_spectrum
end module model
