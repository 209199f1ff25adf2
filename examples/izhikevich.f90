! Izhikevich's neuron in its chaotic regime. A spike is an event, and its reset is part of the tangent flow.
module izhikevich_neuron
  use qrflow, only: dp => c_double
  implicit none (type, external)
  private
  public :: field, peak, spike
contains
  subroutine field(t, y, dydt, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(out) :: dydt(:)
    class(*), intent(inout) :: data
    associate (v => y(1), u => y(2))
      dydt = [0.04_dp*v**2 + 5*v + 41 - u, 0.2_dp*(2*v - u)]
    end associate
  end subroutine field

  subroutine peak(t, y, g, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(out) :: g(:)
    class(*), intent(inout) :: data
    g(1) = y(1) - 30
  end subroutine peak

  subroutine spike(event, t, y, after, data)
    integer, intent(in) :: event
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(inout) :: after(:)
    class(*), intent(inout) :: data
    after = [-56.0_dp, y(2) - 16]
  end subroutine spike
end module izhikevich_neuron

program izhikevich
  use izhikevich_neuron, only: field, peak, spike
  use qrflow, dp => c_double
  implicit none (type, external)
  real(dp) :: y(2), exponents(2), errors(2)
  integer :: i

  y = [-60, -110]
  ! There is one event, which fires as its g rises through zero.
  call qrflow_lyapunov(field, y, transient=500.0_dp, duration=5e4_dp, exponents=exponents, errors=errors, &
      events=peak, directions=[1], reset=spike)
  print '(2(f8.4, " +- ", f6.4))', (exponents(i), errors(i), i=1, 2)
  ! The second exponent is that of the direction along the orbit.
  if (.not. all(abs(exponents - [0.0981_dp, 0.0_dp]) < [3e-3_dp, 2e-4_dp])) error stop
end program izhikevich
