! The sparse Radau through the module, with a pattern that is counted from 1.
include 'checks.inc'

module sparsity_cases
  use checks
  use qrflow, dp => c_double
  implicit none (type, external)
  public
  integer, parameter :: n = 700
contains
  ! Heat on a rod with cold ends. Its slowest rate is -4 (n + 1)**2 sin(pi / (2 n + 2))**2.
  subroutine heat(t, y, d, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(out) :: d(:)
    class(*), intent(inout) :: data
    d = (eoshift(y, 1) - 2*y + eoshift(y, -1))*(n + 1)**2 + 1
  end subroutine heat
end module sparsity_cases

program sparsity
  use sparsity_cases
  implicit none (type, external)
  type(qrflow_solver) :: solver
  integer :: starts(n + 1), rows(3*n - 2), i, j, stat
  real(dp) :: y(n), exponents(1)
  character(200) :: message
  starts = [1, (3*j, j=1, n - 1), 3*n - 1]
  rows = [((i, i=max(1, j - 1), min(n, j + 1)), j=1, n)]
  y = 0
  call solver%init(n, 1, field=heat)
  call solver%set(pair=QRFLOW_SPARSE_RADAU)
  call solver%set_sparsity(starts, rows)
  call solver%find_spectrum(1.0_dp, 1.0_dp, y)
  call solver%get_exponents(exponents)
  call check('the slowest rate', all(within(exponents + 4*(n + 1)**2*sin(acos(-1.0_dp)/(2*n + 2))**2, 1e-5_dp)))
  call solver%set_sparsity(starts - 1, rows, stat, message)
  call check('starts from 0', stat == QRFLOW_BAD_ARGUMENT .and. index(message, 'from 1') > 0)
  call solver%set_sparsity(starts, rows - 1, stat, message)
  call check('rows from 0', stat == QRFLOW_BAD_ARGUMENT .and. index(message, 'from 1 to n') > 0)
  call solver%set_sparsity(starts, stat=stat)
  call check('starts alone', stat == QRFLOW_BAD_ARGUMENT)
  call solver%set_sparsity(stat=stat)
  call check('forgetting', stat == QRFLOW_OK)
  call finish()
end program sparsity
