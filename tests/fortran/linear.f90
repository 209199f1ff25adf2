! Complex systems, boundary value problems and Evans functions, through the module and in the style of Fortran 77.
include 'checks.inc'

module linear_cases
  use checks
  use qrflow, dp => c_double
  implicit none (type, external)
  public
  complex(dp), parameter :: i = (0, 1), lambda = (3, 4)
contains
  ! A triangle with the eigenvalues 1 + 2i and -i. The second has the vector (1, -1 - 3i).
  subroutine triangle(t, a, data)
    real(dp), intent(in) :: t
    complex(dp), intent(inout) :: a(:, :)
    class(*), intent(inout) :: data
    a(1, :) = [1 + 2*i, (1.0_dp, 0.0_dp)]
    a(2, 2) = -i
  end subroutine triangle

  subroutine triangle_times(t, x, ax, data)
    real(dp), intent(in) :: t
    complex(dp), intent(in) :: x(:, :)
    complex(dp), intent(out) :: ax(:, :)
    class(*), intent(inout) :: data
    ax(1, :) = (1 + 2*i)*x(1, :) + x(2, :)
    ax(2, :) = -i*x(2, :)
  end subroutine triangle_times

  subroutine string(t, a, data)
    real(dp), intent(in) :: t
    complex(dp), intent(inout) :: a(:, :)
    class(*), intent(inout) :: data
    a(1, 2) = 1
    a(2, 1) = lambda
  end subroutine string

  ! u'' = 1e6 (u - t), so u = t + exp(-1000 t).
  subroutine layer(t, y, a, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(inout) :: a(:, :)
    class(*), intent(inout) :: data
    a(1, 2) = 1
    a(2, 1) = 1e6_dp
  end subroutine layer

  subroutine load(t, y, f, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(out) :: f(:)
    class(*), intent(inout) :: data
    f = [0.0_dp, -1e6_dp*t]
  end subroutine load
end module linear_cases

subroutine old_layer(n, t, a, inarr, rearr)
  use qrflow, only: c_int, dp => c_double
  implicit none (type, external)
  integer(c_int), intent(in) :: n, inarr(*)
  real(dp), intent(in) :: t, rearr(*)
  real(dp), intent(inout) :: a(n, n)
  a(1, 2) = 1
  a(2, 1) = rearr(1)
end subroutine old_layer

subroutine old_load(n, t, f, inarr, rearr)
  use qrflow, only: c_int, dp => c_double
  implicit none (type, external)
  integer(c_int), intent(in) :: n, inarr(*)
  real(dp), intent(in) :: t, rearr(*)
  real(dp), intent(out) :: f(n)
  f = [0.0_dp, -rearr(1)*t]
end subroutine old_load

subroutine old_string(n, t, a, inarr, rearr)
  use qrflow, only: c_int, dp => c_double
  implicit none (type, external)
  integer(c_int), intent(in) :: n, inarr(*)
  real(dp), intent(in) :: t
  complex(dp), intent(in) :: rearr(*)
  complex(dp), intent(inout) :: a(n, n)
  a(1, 2) = 1
  a(2, 1) = rearr(1)
end subroutine old_string

program linear
  use linear_cases
  implicit none (type, external)
  external :: qrfbvp, qrfevn, old_layer, old_load, old_string
  real(dp), parameter :: left(2, 2) = reshape([1, 0, 0, 0], [2, 2]), right(2, 2) = reshape([0, 1, 0, 0], [2, 2])
  real(dp), parameter :: times(4) = [0.0_dp, 1e-3_dp, 0.5_dp, 1.0_dp], c(2) = 1, halves(3) = [0.0_dp, 0.5_dp, 1.0_dp]
  real(dp), parameter :: exact(4) = [1.0_dp, 1e-3_dp + exp(-1.0_dp), 0.5_dp, 1.0_dp]
  complex(dp), parameter :: eye(2, 2) = reshape([1, 0, 0, 1], [2, 2])
  type(qrflow_solver) :: solver
  complex(dp) :: q(2, 2), wide(4, 2), v(2, 2, 1), log_d
  real(dp) :: x(2, 4), rlog(2), errors(2), condition
  integer :: stat
  integer(c_int) :: info, inarr(1)

  q = 0
  wide = 0
  v = 0
  call solver%init_complex(2, 2, triangle)
  call solver%set(track_r=.true.)
  call solver%start(0.0_dp, eye)
  call solver%advance(2.0_dp)
  call solver%reset_r()
  call solver%advance(3.0_dp)
  call solver%get_q(wide(::2, :))
  call check('Q carries the phases', all(within(abs([wide(1, 1) - exp(6*i), wide(3, 2) - exp(-3*i)]), 1e-7_dp)))
  call solver%interpolate(3.0_dp, q, rlog)
  call check('log R of the interval', all(within(rlog - [1, 0], 1e-7_dp)) .and. within(abs(q(1, 1) - wide(1, 1)), 1e-15_dp))
  call solver%get_unit_triangle(q)
  call check('its U', within(abs(q(1, 2) - exp(-6*i)*(1 - exp(-1 - 3*i))/(1 + 3*i)), 1e-7_dp))
  call solver%get_a_tilde(q)
  call check('A~', within(abs(q(1, 2) - exp(-9*i)), 1e-7_dp))
  call solver%get_q(x(:, :2), stat)
  call check('a real Q is refused', stat == QRFLOW_BAD_ARGUMENT)

  call solver%init_complex(2, 1, apply=triangle_times)
  call solver%start(0.0_dp, eye(:, :1))
  call solver%get_complement(q(:, 2:))
  call check('the complement', within(abs(q(2, 2)) - 1, 1e-14_dp))
  call solver%add_columns(1, i*eye(:, 2:))
  call solver%advance(30.0_dp)
  call solver%covariant_vectors(1.0_dp, 1e-8_dp, 100.0_dp, v, errors)
  call check('the second vector', within(abs(v(2, 2, 1)/v(1, 2, 1) + 1 + 3*i), 1e-6_dp))

  call qrflow_boundary_problem(layer, left, right, c, times, x, load, condition=condition)
  call check('a layer', all(within(x(1, :) - exact, 1e-8_dp)) .and. within(condition - 2, 0.1_dp))
  call qrflow_boundary_problem(layer, left, left, c, times, x, stat=stat)
  call check('too few conditions', stat == QRFLOW_RANK_DEFICIENT)
  x = 0
  call qrfbvp(old_layer, old_load, 1_c_int, 2_c_int, left, right, c, 4_c_int, times, 1e-8_dp, x, condition, inarr, [1e6_dp], info)
  call check('QRFBVP', info == 0 .and. all(within(x(1, :) - exact, 1e-8_dp)))
  call qrfbvp(old_layer, old_load, 1_c_int, 2_c_int, left, right, c, 4_c_int, times([1, 3, 2, 4]), 1e-8_dp, x, condition, inarr, &
      [1e6_dp], info)
  call check('its times out of order', info == -9)

  call qrflow_evans_function(string, halves, eye(:, 2:), eye(:, 2:), log_d)
  call check('an Evans function', within(abs(exp(log_d) - sinh(sqrt(lambda))/sqrt(lambda)), 1e-7_dp))
  log_d = 0
  call qrfevn(old_string, 2_c_int, 1_c_int, halves, eye(:, 2), eye(:, 2), 1e-8_dp, log_d, inarr, [lambda], info)
  call check('QRFEVN', info == 0 .and. within(abs(exp(log_d) - sinh(sqrt(lambda))/sqrt(lambda)), 1e-7_dp))
  call finish()
end program linear
