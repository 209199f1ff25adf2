! One run on several threads, through the module.
include 'checks.inc'

module thread_cases
  use checks
  use qrflow, dp => c_double
  implicit none (type, external)
  public
contains
  recursive subroutine ring(t, y, d, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(out) :: d(:)
    class(*), intent(inout) :: data
    d = (cshift(y, 1) - cshift(y, -2))*cshift(y, -1) - y + 8 + sin(y)
  end subroutine ring
end module thread_cases

program threads
  use thread_cases
  implicit none (type, external)
  real(dp) :: y(800, 2), exponents(6, 2)
  integer :: i, k, stat
  do k = 1, 2
    y(:, k) = [(3*sin(real(i, dp)**2), i=1, size(y, 1))]
    call qrflow_lyapunov(ring, y(:, k), 0.0_dp, 0.2_dp, exponents(:, k), tol=1e-5_dp, threads=k)
  end do
  call check('the same bits', all(abs(exponents(:, 1) - exponents(:, 2)) <= 0) .and. all(abs(exponents) > 0))
  call qrflow_lyapunov(ring, y(:, 1), 0.0_dp, 0.2_dp, exponents(:, 1), threads=-1, stat=stat)
  call check('a negative number', stat == QRFLOW_BAD_ARGUMENT)
  call finish()
end program threads
