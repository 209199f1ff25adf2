! The derived type and the raw interfaces of the Fortran module.
include 'checks.inc'

module solver_type_cases
  use checks
  use qrflow, dp => c_double
  implicit none (type, external)
  public

  type :: model
    real(dp) :: rates(3) = [2, -1, -3]
    integer :: observed = 0
  end type model

contains

  function rates_of(data) result(rates)
    class(*), intent(in) :: data
    real(dp) :: rates(3)
    rates = -7
    select type (data)
    type is (model)
      rates = data%rates
    end select
  end function rates_of

  subroutine field(t, y, dydt, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(out) :: dydt(:)
    class(*), intent(inout) :: data
    dydt = rates_of(data)*y
  end subroutine field

  subroutine matrix(t, y, a, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(inout) :: a(:, :)
    class(*), intent(inout) :: data
    real(dp) :: rates(3)
    integer :: i
    rates = rates_of(data)
    do i = 1, 3
      a(i, i) = rates(i)
    end do
  end subroutine matrix

  subroutine apply(t, y, x, ax, data)
    real(dp), intent(in) :: t, y(:), x(:, :)
    real(dp), intent(out) :: ax(:, :)
    class(*), intent(inout) :: data
    ax = spread(rates_of(data), 2, size(x, 2))*x
  end subroutine apply

  subroutine wrong_matrix(t, y, a, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(inout) :: a(:, :)
    class(*), intent(inout) :: data
    call matrix(t, y, a, data)
    a(2, 3) = 1
  end subroutine wrong_matrix

  subroutine observer(solver, t, halt, data)
    class(qrflow_solver), intent(inout) :: solver
    real(dp), intent(in) :: t
    logical, intent(inout) :: halt
    class(*), intent(inout) :: data
    integer :: stat
    call solver%advance(9.0_dp, stat)
    call solver%free()
    call check('the observer cannot advance', stat == QRFLOW_BAD_ARGUMENT)
    call check('but can read', abs(solver%time() - t) <= 0)
    select type (data)
    type is (model)
      data%observed = data%observed + 1
      halt = data%observed == 2
    end select
  end subroutine observer

  integer(c_int) function raw_matrix(n, t, y, a, user) bind(c)
    integer(c_int), value :: n
    real(dp), value :: t
    real(dp), intent(in) :: y(*)
    real(dp), intent(inout) :: a(n, n)
    type(c_ptr), value :: user
    a = t
    raw_matrix = 0
  end function raw_matrix

  subroutine sections_and_results()
    type(qrflow_solver) :: solver
    type(model), target :: data
    real(dp) :: wide(6, 4), values(6), square(2, 2)
    integer(c_int) :: method, pair
    integer :: stat
    call solver%init(3, 2, apply=apply, observer=observer, data=data)
    call solver%set(method=QRFLOW_W, pair=QRFLOW_DP5, rtol=1e-10_dp, max_step=0.5_dp, track_r=.true.)
    wide = 9
    wide(1:5:2, 2:4:2) = reshape([1, 0, 0, 0, -1, 0], [3, 2])
    call solver%start(0.0_dp, x0=wide(1:5:2, 2:4:2))
    call solver%advance(2.0_dp, stat)
    call check('halting', stat == QRFLOW_STOPPED)
    call check('after two steps', solver%statistic(QRFLOW_STEPS) == 2)
    call solver%advance(2.0_dp)
    wide = 9
    call solver%get_q(wide(2:6:2, 4:1:-3))
    call check('Q in a section', within(abs(wide(2, 4) - 1) + abs(wide(4, 1) + 1), 1e-14_dp))
    call check('and nothing else', count(wide > 8) == 18 .and. count(within(wide, 8.0_dp)) == 6)
    call solver%get_exponents(values(1:3:2), values(5:6))
    call check('exponents', all(within(values(1:3:2) - [2, -1], 1e-9_dp)))
    call solver%interpolate(1.999_dp, rlog=values(6:5:-1))
    call check('dense output', within(values(6) - 3.998_dp, 1e-9_dp))
    call solver%get_a_tilde(square)
    call check('the triangular form', within(square(2, 2) + 1, 1e-12_dp))
    square = 9
    call solver%get_unit_triangle(square)
    call check('the triangle of R', all(within(square - reshape([1, 0, 0, 1], [2, 2]), 1e-12_dp)))
    call solver%get_complement(wide(1:3, 1:1))
    call check('the complement', within(abs(wide(3, 1)) - 1, 1e-14_dp))
    call solver%get_dimension(values(1), stat)
    call check('too few columns', stat == QRFLOW_TOO_FEW_COLUMNS)
    call solver%add_columns(1)
    call solver%save('solver_type.checkpoint  ')
    call solver%step(3.0_dp)
    call solver%load('solver_type.checkpoint')
    call solver%advance(3.0_dp)
    call solver%get_dimension(values(1))
    call check('the new shape', solver%columns() == 3)
    call check('the dimension', within(values(1) - 7.0_dp/3, 1e-8_dp))
    call solver%get_method(method, pair)
    call check('the method', method == QRFLOW_W .and. pair == QRFLOW_DP5)
    call solver%clear_system()
    call solver%advance(4.0_dp, stat)
    call check('no system', stat == QRFLOW_BAD_ARGUMENT)
    call solver%set_system(apply=apply)
    call solver%advance(4.0_dp)
  end subroutine sections_and_results

  subroutine failures()
    type(qrflow_solver), allocatable :: solvers(:)
    character(200) :: errmsg
    real(dp) :: y(3), q(3, 3)
    integer :: stat, row, column
    allocate (solvers(2))
    call solvers(1)%advance(1.0_dp, stat, errmsg)
    call check('not initialised', stat == QRFLOW_BAD_ARGUMENT)
    call solvers(1)%init(3, 4, field, stat=stat, errmsg=errmsg)
    call check('bad p', stat == QRFLOW_BAD_ARGUMENT .and. index(errmsg, 'p is 4') > 0)
    call solvers(1)%init(3, 3, field, matrix)
    call solvers(1)%init(3, 2, field, wrong_matrix)
    y = 1
    call solvers(1)%check_jacobian(0.0_dp, y, row, column, stat=stat)
    call check('the Jacobian check', stat == QRFLOW_BAD_JACOBIAN .and. row == 2 .and. column == 3)
    call solvers(1)%start(0.0_dp, y(:2), stat=stat, errmsg=errmsg)
    call check('a short state', stat == QRFLOW_BAD_ARGUMENT .and. index(errmsg, 'y0') > 0)
    call solvers(1)%start(0.0_dp, y)
    call solvers(1)%get_q(q, stat, errmsg)
    call check('a wide Q', stat == QRFLOW_BAD_ARGUMENT .and. index(errmsg, '3 by 2') > 0)
    call solvers(2)%init(3, 1, matrix=matrix)
    call solvers(2)%set(rtol=0.0_dp, stat=stat, errmsg=errmsg)
    call check('zero tolerance', stat == QRFLOW_BAD_ARGUMENT .and. index(errmsg, 'tolerance') > 0)
  end subroutine failures

  subroutine one_call_and_raw_interface()
    type(model), target :: data
    type(c_ptr) :: handle
    real(dp) :: y(3), exponents(2), t, rlog(1)
    y = [0, 1, 1]
    call qrflow_lyapunov(field, y, 20.0_dp, 5.0_dp, exponents, jacobian=matrix, data=data, t=t)
    call check('one call', all(within(exponents - [2, -1], 1e-7_dp)) .and. within(t - 25, 1e-14_dp))
    call qrflow_lyapunov(field, y, 0.0_dp, 1.0_dp, exponents)
    call check('one call without data', all(within(exponents + 7, 1e-7_dp)))
    handle = c_null_ptr
    call check('raw new', qrflow_new(1_c_int, 1_c_int, c_null_ptr, handle) == 0)
    call check('raw callback', qrflow_set_matrix(handle, raw_matrix) == 0)
    call check('raw start', qrflow_start(handle, 0.0_dp, x0=[1.0_dp], ldx=1_c_int) == 0)
    call check('raw advance', qrflow_advance(handle, 2.0_dp) == 0)
    call check('raw result', qrflow_get_log_r(handle, rlog) == 0)
    call check('raw value', within(rlog(1) - 2, 1e-12_dp))
    call qrflow_free(handle)
  end subroutine one_call_and_raw_interface

  subroutine maps_and_own_loops()
    type(qrflow_solver) :: solver
    type(model), target :: data
    real(dp) :: y(3), exponents(2), with_halo(0:4, 2), r(2, 2)
    integer :: stat
    y = 0
    call qrflow_map_lyapunov(field, y, 50.0_dp, 10.0_dp, exponents, jacobian=matrix, dt=0.5_dp, data=data)
    call check('a map in one call', all(within(exponents - 2*log([3.0_dp, 2.0_dp]), 1e-12_dp)))
    call solver%init(3, 2, matrix=matrix)
    call solver%set_map(1.0_dp)
    call solver%find_spectrum(0.0_dp, 5.0_dp)
    call solver%get_exponents(exponents)
    call check('a product of matrices', all(within(exponents - log(7.0_dp), 1e-14_dp)))
    call solver%init(3, 2)
    with_halo = 9
    call solver%start_external(0.0_dp, with_halo(1:3, :), fill=.true.)
    with_halo(1:3, 2) = 5*with_halo(1:3, 2) + 2*with_halo(1:3, 1)
    call solver%push(1.0_dp, with_halo(1:3, :), r)
    call check('a push', all(within(r - reshape([1, 0, 2, 5], [2, 2]), 1e-14_dp)))
    call check('keeps the halo', count(with_halo > 8) == 4 .and. all(within(with_halo(1:3, :), 8.0_dp)))
    call solver%push(2.0_dp, with_halo, stat=stat)
    call check('a push of the wrong shape', stat == QRFLOW_BAD_ARGUMENT)
  end subroutine maps_and_own_loops

  subroutine stiffness()
    type(qrflow_solver) :: solver
    type(model), target :: data
    real(dp) :: exponents(3)
    data%rates(3) = -1e7_dp
    call solver%init(3, 3, matrix=matrix, data=data)
    call solver%set(pair=QRFLOW_RADAU)
    call solver%find_spectrum(10.0_dp, 10.0_dp)
    call solver%get_exponents(exponents)
    call check('Radau', all(within(exponents/data%rates - 1, 1e-8_dp)))
    call check('its steps', solver%statistic(QRFLOW_RADAU_STEPS) == solver%statistic(QRFLOW_STEPS))
  end subroutine stiffness

  subroutine vectors_and_multipliers()
    type(qrflow_solver) :: solver
    type(model), target :: data
    real(dp) :: v(3, 2, 4), errors(2), growth(2, 4), exponents(2), phases(2)
    call solver%init(3, 2, matrix=matrix, data=data)
    call solver%start(0.0_dp)
    call solver%advance(20.0_dp)
    call solver%covariant_vectors(0.5_dp, 1e-6_dp, 50.0_dp, v, errors, growth=growth)
    call check('covariant vectors', all(within(abs(v(2, 2, :)) - 1, 1e-12_dp)) .and. all(within(growth(2, :) + 0.5_dp, 1e-7_dp)))
    call solver%floquet(1.0_dp, exponents, phases)
    call check('Floquet exponents', all(within(abs(exponents - [2, -1]) + abs(phases), 1e-8_dp)))
  end subroutine vectors_and_multipliers
end module solver_type_cases

program solver_type
  use solver_type_cases
  implicit none (type, external)
  call sections_and_results()
  call failures()
  call one_call_and_raw_interface()
  call maps_and_own_loops()
  call stiffness()
  call vectors_and_multipliers()
  call finish()
end program solver_type
