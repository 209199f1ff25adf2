! Part of qrflow.f90, which includes it: boundary value problems and Evans functions.

  ! Solves x' = A(t) x + f(t) with left x(a) + right x(b) = c: see qrflow_bvp. `x` gets a column for each of the `times`,
  ! which run from a to b. `matrix` and `forcing` get an empty y. `tol` defaults to 1e-8.
  recursive subroutine qrflow_boundary_problem(matrix, left, right, c, times, x, forcing, tol, condition, data, stat, errmsg)
    procedure(qrflow_matrix) :: matrix
    real(c_double), intent(in), target :: left(:, :), right(:, :), c(:), times(:)
    real(c_double), intent(inout), target :: x(:, :)
    procedure(qrflow_field), optional :: forcing
    real(c_double), intent(in), optional :: tol
    real(c_double), intent(inout), optional :: condition
    class(*), intent(inout), target, optional :: data
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(callbacks), target :: bridge
    type(view), target :: c_left, c_right, c_c, c_times, c_x
    real(c_double) :: tolerance
    integer(c_int) :: status
    if (misfit('left', shape(left), [size(c), size(c)], stat, errmsg)) return
    if (misfit('right', shape(right), [size(c), size(c)], stat, errmsg)) return
    if (misfit('x', shape(x), [size(c), size(times)], stat, errmsg)) return
    tolerance = 1e-8_c_double
    if (present(tol)) tolerance = tol
    bridge%matrix => matrix
    if (present(forcing)) bridge%forcing => forcing
    bridge%data => bridge%nothing
    if (present(data)) bridge%data => data
    status = QRFLOW_OK
    call view_matrix(left, c_left, status, has_ld=.false.)
    call view_matrix(right, c_right, status, has_ld=.false.)
    call view_vector(c, c_c, status)
    call view_vector(times, c_times, status)
    call view_matrix(x, c_x, status, has_ld=.false.)
    if (status == 0 .and. present(forcing)) then
      call solve(call_forcing)
    else if (status == 0) then
      call solve()
    end if
    call copy_back(c_x)
    call report(status, stat, errmsg)
  contains
    recursive subroutine solve(c_forcing)
      procedure(qrflow_field_fn), optional :: c_forcing
      status = qrflow_bvp(c_size(size(c)), call_matrix, c_forcing, c_loc(bridge), c_left%flat, c_right%flat, c_c%flat, &
          c_size(size(times)), c_times%flat, tolerance, c_x%flat, condition)
    end subroutine solve
  end subroutine qrflow_boundary_problem

  ! The logarithm of det [X-, X+] at a matching point: see qrflow_evans. `times` holds a, that point and b. X- starts
  ! at a from `left`, and X+ at b from `right`. `tol` defaults to 1e-8.
  recursive subroutine qrflow_evans_function(matrix, times, left, right, log_d, tol, data, stat, errmsg)
    procedure(qrflow_complex_matrix) :: matrix
    real(c_double), intent(in) :: times(:)
    complex(c_double), intent(in) :: left(:, :), right(:, :)
    complex(c_double), intent(inout) :: log_d
    real(c_double), intent(in), optional :: tol
    class(*), intent(inout), target, optional :: data
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(callbacks), target :: bridge
    complex(c_double), allocatable, target :: left_copy(:, :), right_copy(:, :)
    real(c_double), pointer, contiguous :: c_left(:), c_right(:)
    real(c_double) :: tolerance, c_times(3), parts(2)
    integer(c_int) :: status
    if (misfit('times', shape(times), [3], stat, errmsg)) return
    if (misfit('right', shape(right), [size(left, 1), size(left, 1) - size(left, 2)], stat, errmsg)) return
    tolerance = 1e-8_c_double
    if (present(tol)) tolerance = tol
    c_times = times
    bridge%complex_matrix => matrix
    bridge%data => bridge%nothing
    if (present(data)) bridge%data => data
    status = QRFLOW_OK
    call copy_complex(left, left_copy, c_left, status)
    call copy_complex(right, right_copy, c_right, status)
    if (status == 0) status = qrflow_evans(c_size(size(left, 1)), c_size(size(left, 2)), call_complex_matrix, c_loc(bridge), &
        c_times, c_left, c_right, tolerance, parts)
    if (status == 0) log_d = cmplx(parts(1), parts(2), c_double)
    call report(status, stat, errmsg)
  end subroutine qrflow_evans_function
