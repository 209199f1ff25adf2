! A library that links qrflow::fortran as PUBLIC passes the module on.
program beside_model
  use model, only: lorenz
  use qrflow, only: dp => c_double, qrflow_lyapunov
  implicit none (type, external)
  real(dp) :: y(3), exponents(3)
  y = [10, 10, 5]
  call qrflow_lyapunov(lorenz, y, 100.0_dp, 1e4_dp, exponents)
  print '(f8.4)', exponents
end program beside_model
