! Part of qrflow.f90, which includes it. Generated from src/ffi; `make header` rewrites it.
!
! The C interface as it stands, with checked callbacks. Leave out an optional argument where C takes NULL.
module qrflow_c
  use, intrinsic :: iso_c_binding
  implicit none (type, external)
  public

  integer(c_int), parameter :: QRFLOW_OK = 0
  integer(c_int), parameter :: QRFLOW_TOO_MUCH_WORK = 1
  integer(c_int), parameter :: QRFLOW_STEP_TOO_SMALL = 2
  integer(c_int), parameter :: QRFLOW_NOT_FINITE = 3
  integer(c_int), parameter :: QRFLOW_RANK_DEFICIENT = 4
  integer(c_int), parameter :: QRFLOW_OUT_OF_MEMORY = 5
  integer(c_int), parameter :: QRFLOW_STOPPED = 6
  integer(c_int), parameter :: QRFLOW_BAD_ARGUMENT = 7
  integer(c_int), parameter :: QRFLOW_BAD_CHECKPOINT = 8
  integer(c_int), parameter :: QRFLOW_INTERNAL = 9
  integer(c_int), parameter :: QRFLOW_BAD_JACOBIAN = 10
  integer(c_int), parameter :: QRFLOW_TOO_FEW_COLUMNS = 11
  integer(c_int), parameter :: QRFLOW_SLIDING = 12
  integer(c_int), parameter :: QRFLOW_UNVERIFIED = 13
  integer(c_int), parameter :: QRFLOW_AUTO = 0
  integer(c_int), parameter :: QRFLOW_THETA = 1
  integer(c_int), parameter :: QRFLOW_COS_SIN = 2
  integer(c_int), parameter :: QRFLOW_U = 3
  integer(c_int), parameter :: QRFLOW_V = 4
  integer(c_int), parameter :: QRFLOW_W = 5
  integer(c_int), parameter :: QRFLOW_PROJECTED = 6
  integer(c_int), parameter :: QRFLOW_DISCRETE = 7
  integer(c_int), parameter :: QRFLOW_RK38 = 1
  integer(c_int), parameter :: QRFLOW_DP5 = 2
  integer(c_int), parameter :: QRFLOW_RKF45 = 3
  integer(c_int), parameter :: QRFLOW_DOP853 = 4
  integer(c_int), parameter :: QRFLOW_RADAU = 5
  integer(c_int), parameter :: QRFLOW_SPARSE_RADAU = 6
  integer(c_int), parameter :: QRFLOW_STEPS = 0
  integer(c_int), parameter :: QRFLOW_REJECTIONS = 1
  integer(c_int), parameter :: QRFLOW_REIMBEDDINGS = 2
  integer(c_int), parameter :: QRFLOW_FIELD_CALLS = 3
  integer(c_int), parameter :: QRFLOW_MATRIX_CALLS = 4
  integer(c_int), parameter :: QRFLOW_PRODUCT_CALLS = 5
  integer(c_int), parameter :: QRFLOW_STIFF_STEPS = 6
  integer(c_int), parameter :: QRFLOW_IS_STIFF = 7
  integer(c_int), parameter :: QRFLOW_CROSSINGS = 8
  integer(c_int), parameter :: QRFLOW_DISCRETE_STEPS = 9
  integer(c_int), parameter :: QRFLOW_CHART_STEPS = 10
  integer(c_int), parameter :: QRFLOW_RADAU_STEPS = 11
  integer(c_int), parameter :: QRFLOW_SWITCHES = 12
  integer(c_int), parameter :: QRFLOW_VERIFICATION_CALLS = 13

  abstract interface
    subroutine qrflow_geta(n, t, a, inarr, rearr) bind(c)
      import
      implicit none (type, external)
      integer(c_int), intent(in) :: n
      real(c_double), intent(in) :: t
      real(c_double), intent(inout) :: a(n, n)
      integer(c_int), intent(inout) :: inarr(*)
      real(c_double), intent(inout) :: rearr(*)
    end subroutine qrflow_geta
    subroutine qrflow_classic_code(geta, n, p, t, tend, q, ldq, rlog, h, tol, istat, inarr, rearr, info) bind(c)
      import
      implicit none (type, external)
      procedure(qrflow_geta) :: geta
      integer(c_int), intent(in) :: n
      integer(c_int), intent(in) :: p
      real(c_double), intent(inout) :: t
      real(c_double), intent(in) :: tend
      integer(c_int), intent(in) :: ldq
      real(c_double), intent(inout) :: h
      real(c_double), intent(in) :: tol
      integer(c_int), intent(out) :: info
      real(c_double), intent(inout) :: q(ldq, *)
      real(c_double), intent(inout) :: rlog(*)
      integer(c_int), intent(inout) :: istat(*)
      integer(c_int), intent(inout) :: inarr(*)
      real(c_double), intent(inout) :: rearr(*)
    end subroutine qrflow_classic_code
    integer(c_int) function qrflow_matrix_fn(n, t, y, a, user) bind(c)
      import
      implicit none (type, external)
      integer(c_int), value :: n
      real(c_double), value :: t
      type(c_ptr), value :: user
      real(c_double), intent(in) :: y(*)
      real(c_double), intent(inout) :: a(n, n)
    end function qrflow_matrix_fn
    integer(c_int) function qrflow_apply_fn(n, k, t, y, x, ax, user) bind(c)
      import
      implicit none (type, external)
      integer(c_int), value :: n
      integer(c_int), value :: k
      real(c_double), value :: t
      type(c_ptr), value :: user
      real(c_double), intent(in) :: y(*)
      real(c_double), intent(in) :: x(n, k)
      real(c_double), intent(inout) :: ax(n, k)
    end function qrflow_apply_fn
    integer(c_int) function qrflow_field_fn(n, t, y, dydt, user) bind(c)
      import
      implicit none (type, external)
      integer(c_int), value :: n
      real(c_double), value :: t
      type(c_ptr), value :: user
      real(c_double), intent(in) :: y(n)
      real(c_double), intent(inout) :: dydt(n)
    end function qrflow_field_fn
    integer(c_int) function qrflow_sum_fn(count, values, user) bind(c)
      import
      implicit none (type, external)
      integer(c_int), value :: count
      type(c_ptr), value :: user
      real(c_double), intent(inout) :: values(count)
    end function qrflow_sum_fn
    integer(c_int) function qrflow_observer_fn(s, t, user) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      real(c_double), value :: t
      type(c_ptr), value :: user
    end function qrflow_observer_fn
    integer(c_int) function qrflow_event_fn(n, m, t, y, g, user) bind(c)
      import
      implicit none (type, external)
      integer(c_int), value :: n
      integer(c_int), value :: m
      real(c_double), value :: t
      type(c_ptr), value :: user
      real(c_double), intent(in) :: y(n)
      real(c_double), intent(inout) :: g(m)
    end function qrflow_event_fn
    integer(c_int) function qrflow_reset_fn(n, event, t, y, after, user) bind(c)
      import
      implicit none (type, external)
      integer(c_int), value :: n
      integer(c_int), value :: event
      real(c_double), value :: t
      type(c_ptr), value :: user
      real(c_double), intent(in) :: y(n)
      real(c_double), intent(inout) :: after(n)
    end function qrflow_reset_fn
    subroutine qrflow_getf(n, t, y, out, inarr, rearr) bind(c)
      import
      implicit none (type, external)
      integer(c_int), intent(in) :: n
      real(c_double), intent(in) :: t
      real(c_double), intent(in) :: y(*)
      real(c_double), intent(inout) :: out(*)
      integer(c_int), intent(inout) :: inarr(*)
      real(c_double), intent(inout) :: rearr(*)
    end subroutine qrflow_getf
    integer(c_int) function qrflow_batch_fn(n, m, t, y, c, out, user) bind(c)
      import
      implicit none (type, external)
      integer(c_int), value :: n
      integer(c_int), value :: m
      type(c_ptr), value :: user
      real(c_double), intent(in) :: t(m)
      real(c_double), intent(in) :: y(m, n)
      real(c_double), intent(in) :: c(m, *)
      real(c_double), intent(inout) :: out(m, n, *)
    end function qrflow_batch_fn
    integer(c_int) function qrflow_delay_fn(n, m, t, y, past, dydt, user) bind(c)
      import
      implicit none (type, external)
      integer(c_int), value :: n
      integer(c_int), value :: m
      real(c_double), value :: t
      type(c_ptr), value :: user
      real(c_double), intent(in) :: y(n)
      real(c_double), intent(in) :: past(n, m)
      real(c_double), intent(inout) :: dydt(*)
    end function qrflow_delay_fn
    integer(c_int) function qrflow_history_fn(n, t, y, user) bind(c)
      import
      implicit none (type, external)
      integer(c_int), value :: n
      real(c_double), value :: t
      type(c_ptr), value :: user
      real(c_double), intent(inout) :: y(n)
    end function qrflow_history_fn
  end interface

  procedure(qrflow_classic_code), bind(c) :: urk38, vrk38, wrk38, trk38, udp5, vdp5, wdp5, tdp5, vurk38, vvrk38, &
        vwrk38, vtrk38, vudp5, vvdp5, vwdp5, vtdp5, prk45

  interface
    type(c_ptr) function qrflow_status_text(status) bind(c)
      import
      implicit none (type, external)
      integer(c_int), value :: status
    end function qrflow_status_text
    type(c_ptr) function qrflow_version() bind(c)
      import
      implicit none (type, external)
    end function qrflow_version
    type(c_ptr) function qrflow_last_error() bind(c)
      import
      implicit none (type, external)
    end function qrflow_last_error
    integer(c_int) function qrflow_new(n, p, user, out) bind(c)
      import
      implicit none (type, external)
      integer(c_int), value :: n
      integer(c_int), value :: p
      type(c_ptr), value :: user
      type(c_ptr), intent(inout) :: out
    end function qrflow_new
    integer(c_int) function qrflow_new_complex(n, p, user, out) bind(c)
      import
      implicit none (type, external)
      integer(c_int), value :: n
      integer(c_int), value :: p
      type(c_ptr), value :: user
      type(c_ptr), intent(inout) :: out
    end function qrflow_new_complex
    subroutine qrflow_free(s) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
    end subroutine qrflow_free
    integer(c_int) function qrflow_set_matrix(s, a) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      procedure(qrflow_matrix_fn) :: a
    end function qrflow_set_matrix
    integer(c_int) function qrflow_set_apply(s, a) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      procedure(qrflow_apply_fn) :: a
    end function qrflow_set_apply
    integer(c_int) function qrflow_set_field(s, f) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      procedure(qrflow_field_fn) :: f
    end function qrflow_set_field
    integer(c_int) function qrflow_set_map(s, map, dt) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      procedure(qrflow_field_fn), optional :: map
      real(c_double), value :: dt
    end function qrflow_set_map
    integer(c_int) function qrflow_clear_system(s) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
    end function qrflow_clear_system
    integer(c_int) function qrflow_set_method(s, method, pair) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      integer(c_int), value :: method
      integer(c_int), value :: pair
    end function qrflow_set_method
    integer(c_int) function qrflow_set_tolerance(s, rtol, atol) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      real(c_double), value :: rtol
      real(c_double), value :: atol
    end function qrflow_set_tolerance
    integer(c_int) function qrflow_set_state_tolerances(s, atol) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      real(c_double), intent(in), optional :: atol(*)
    end function qrflow_set_state_tolerances
    integer(c_int) function qrflow_set_precision(s, precision) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      real(c_double), value :: precision
    end function qrflow_set_precision
    integer(c_int) function qrflow_set_threads(s, threads) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      integer(c_int), value :: threads
    end function qrflow_set_threads
    integer(c_int) function qrflow_set_smooth(s, smooth) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      integer(c_int), value :: smooth
    end function qrflow_set_smooth
    integer(c_int) function qrflow_set_sparsity(s, column_starts, rows) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      integer(c_int), intent(in), optional :: column_starts(*)
      integer(c_int), intent(in), optional :: rows(*)
    end function qrflow_set_sparsity
    integer(c_int) function qrflow_set_fixed_step(s, h) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      real(c_double), value :: h
    end function qrflow_set_fixed_step
    integer(c_int) function qrflow_set_variable_step(s, h) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      real(c_double), value :: h
    end function qrflow_set_variable_step
    integer(c_int) function qrflow_set_max_step(s, h) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      real(c_double), value :: h
    end function qrflow_set_max_step
    integer(c_int) function qrflow_set_step_limit(s, attempts) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      integer(c_int64_t), value :: attempts
    end function qrflow_set_step_limit
    integer(c_int) function qrflow_set_observer(s, observer) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      procedure(qrflow_observer_fn), optional :: observer
    end function qrflow_set_observer
    integer(c_int) function qrflow_set_track_r(s, track) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      integer(c_int), value :: track
    end function qrflow_set_track_r
    integer(c_int) function qrflow_set_events(s, m, g, directions, reset) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      integer(c_int), value :: m
      procedure(qrflow_event_fn), optional :: g
      procedure(qrflow_reset_fn), optional :: reset
      integer(c_int), intent(in), optional :: directions(*)
    end function qrflow_set_events
    integer(c_int) function qrflow_set_modes(s, k) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      integer(c_int), value :: k
    end function qrflow_set_modes
    integer(c_int) function qrflow_get_events(s, m, fired) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      integer(c_int), value :: m
      integer(c_int), intent(inout) :: fired(*)
    end function qrflow_get_events
    integer(c_int) function qrflow_start(s, t0, y0, x0, ldx) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      real(c_double), value :: t0
      integer(c_int), value :: ldx
      real(c_double), intent(in), optional :: y0(*)
      real(c_double), intent(in), optional :: x0(*)
    end function qrflow_start
    integer(c_int) function qrflow_step(s, tend) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      real(c_double), value :: tend
    end function qrflow_step
    integer(c_int) function qrflow_advance(s, tend) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      real(c_double), value :: tend
    end function qrflow_advance
    integer(c_int) function qrflow_advance_until(s, target, tend) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      real(c_double), value :: target
      real(c_double), value :: tend
    end function qrflow_advance_until
    integer(c_int) function qrflow_add_columns(s, k, x, ldx) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      integer(c_int), value :: k
      integer(c_int), value :: ldx
      real(c_double), intent(in), optional :: x(*)
    end function qrflow_add_columns
    integer(c_int) function qrflow_reset_averages(s) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
    end function qrflow_reset_averages
    integer(c_int) function qrflow_reset_window(s) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
    end function qrflow_reset_window
    integer(c_int) function qrflow_reset_r(s) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
    end function qrflow_reset_r
    integer(c_int) function qrflow_save(s, path) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      character(kind=c_char), intent(in) :: path(*)
    end function qrflow_save
    integer(c_int) function qrflow_load(s, path) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      character(kind=c_char), intent(in) :: path(*)
    end function qrflow_load
    integer(c_int) function qrflow_start_external(s, t0, x, ldx, fill) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      real(c_double), value :: t0
      integer(c_int), value :: ldx
      integer(c_int), value :: fill
      real(c_double), intent(inout) :: x(*)
    end function qrflow_start_external
    integer(c_int) function qrflow_push(s, t, x, ldx, r) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      real(c_double), value :: t
      integer(c_int), value :: ldx
      real(c_double), intent(inout) :: x(*)
      real(c_double), intent(inout), optional :: r(*)
    end function qrflow_push
    integer(c_int) function qrflow_set_distributed(s, first_row, sum) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      integer(c_int64_t), value :: first_row
      procedure(qrflow_sum_fn) :: sum
    end function qrflow_set_distributed
    real(c_double) function qrflow_time(s) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
    end function qrflow_time
    integer(c_int) function qrflow_get_shape(s, n, p) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      integer(c_int), intent(inout), optional :: n
      integer(c_int), intent(inout), optional :: p
    end function qrflow_get_shape
    integer(c_int) function qrflow_get_precision(s, precision) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      real(c_double), intent(inout) :: precision
    end function qrflow_get_precision
    integer(c_int) function qrflow_get_raised_tolerance(s, tolerance) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      real(c_double), intent(inout) :: tolerance
    end function qrflow_get_raised_tolerance
    integer(c_int) function qrflow_get_method(s, method, pair) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      integer(c_int), intent(inout), optional :: method
      integer(c_int), intent(inout), optional :: pair
    end function qrflow_get_method
    integer(c_int) function qrflow_get_q(s, q, ldq) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      integer(c_int), value :: ldq
      real(c_double), intent(inout) :: q(*)
    end function qrflow_get_q
    integer(c_int) function qrflow_get_log_r(s, rlog) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      real(c_double), intent(inout) :: rlog(*)
    end function qrflow_get_log_r
    integer(c_int) function qrflow_get_state(s, y) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      real(c_double), intent(inout) :: y(*)
    end function qrflow_get_state
    integer(c_int) function qrflow_get_complement(s, basis, ldb) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      integer(c_int), value :: ldb
      real(c_double), intent(inout) :: basis(*)
    end function qrflow_get_complement
    integer(c_int) function qrflow_get_unit_triangle(s, u, ldu) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      integer(c_int), value :: ldu
      real(c_double), intent(inout) :: u(*)
    end function qrflow_get_unit_triangle
    integer(c_int) function qrflow_get_singular_values(s, log_sigma) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      real(c_double), intent(inout) :: log_sigma(*)
    end function qrflow_get_singular_values
    integer(c_int) function qrflow_get_a_tilde(s, a, lda) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      integer(c_int), value :: lda
      real(c_double), intent(inout) :: a(*)
    end function qrflow_get_a_tilde
    integer(c_int) function qrflow_interpolate(s, t, q, ldq, rlog, y) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      real(c_double), value :: t
      integer(c_int), value :: ldq
      real(c_double), intent(inout), optional :: q(*)
      real(c_double), intent(inout), optional :: rlog(*)
      real(c_double), intent(inout), optional :: y(*)
    end function qrflow_interpolate
    integer(c_int) function qrflow_get_exponents(s, exponents, standard_errors) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      real(c_double), intent(inout) :: exponents(*)
      real(c_double), intent(inout), optional :: standard_errors(*)
    end function qrflow_get_exponents
    integer(c_int) function qrflow_get_window_exponents(s, exponents) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      real(c_double), intent(inout) :: exponents(*)
    end function qrflow_get_window_exponents
    integer(c_int) function qrflow_get_past_exponents(s, t, exponents) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      real(c_double), value :: t
      real(c_double), intent(inout) :: exponents(*)
    end function qrflow_get_past_exponents
    integer(c_int) function qrflow_get_instant_exponents(s, exponents) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      real(c_double), intent(inout) :: exponents(*)
    end function qrflow_get_instant_exponents
    integer(c_int) function qrflow_get_statistic(s, which, value) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      integer(c_int), value :: which
      integer(c_int64_t), intent(inout) :: value
    end function qrflow_get_statistic
    integer(c_int) function qrflow_get_column_rejections(s, counts) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      integer(c_int64_t), intent(inout) :: counts(*)
    end function qrflow_get_column_rejections
    integer(c_int) function qrflow_get_dimension(s, dimension) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      real(c_double), intent(inout) :: dimension
    end function qrflow_get_dimension
    integer(c_int) function qrflow_get_positive_sum(s, sum) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      real(c_double), intent(inout) :: sum
    end function qrflow_get_positive_sum
    integer(c_int) function qrflow_check_jacobian(s, t, y, row, column, error, transposed) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      real(c_double), value :: t
      integer(c_int), intent(inout), optional :: row
      integer(c_int), intent(inout), optional :: column
      real(c_double), intent(inout), optional :: error
      integer(c_int), intent(inout), optional :: transposed
      real(c_double), intent(in) :: y(*)
    end function qrflow_check_jacobian
    integer(c_int) function qrflow_verify(s, discrepancy) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      real(c_double), intent(inout), optional :: discrepancy
    end function qrflow_verify
    integer(c_int) function qrflow_set_verification(s, on) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      integer(c_int), value :: on
    end function qrflow_set_verification
    integer(c_int) function qrflow_find_spectrum(s, y0, transient, duration) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      real(c_double), value :: transient
      real(c_double), value :: duration
      real(c_double), intent(in), optional :: y0(*)
    end function qrflow_find_spectrum
    integer(c_int) function qrflow_covariant_vectors(s, count, spacing, tolerance, longest, y, v, growth, &
        errors) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      integer(c_int), value :: count
      real(c_double), value :: spacing
      real(c_double), value :: tolerance
      real(c_double), value :: longest
      real(c_double), intent(inout), optional :: y(*)
      real(c_double), intent(inout) :: v(*)
      real(c_double), intent(inout), optional :: growth(*)
      real(c_double), intent(inout) :: errors(*)
    end function qrflow_covariant_vectors
    integer(c_int) function qrflow_floquet(s, period, exponents, phases, errors) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      real(c_double), value :: period
      real(c_double), intent(inout) :: exponents(*)
      real(c_double), intent(inout) :: phases(*)
      real(c_double), intent(inout), optional :: errors(*)
    end function qrflow_floquet
    integer(c_int) function qrflow_floquet_vectors(s, period, exponents, phases, errors, v, ldv) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      real(c_double), value :: period
      integer(c_int), value :: ldv
      real(c_double), intent(inout) :: exponents(*)
      real(c_double), intent(inout) :: phases(*)
      real(c_double), intent(inout), optional :: errors(*)
      real(c_double), intent(inout) :: v(*)
    end function qrflow_floquet_vectors
    integer(c_int) function qrflow_find_orbit(s, period, known_period) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      real(c_double), intent(inout) :: period
      integer(c_int), value :: known_period
    end function qrflow_find_orbit
    integer(c_int) function qrflow_find_orbit_through(s, count, points, period, known_period) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      integer(c_int), value :: count
      real(c_double), intent(inout) :: period
      integer(c_int), value :: known_period
      real(c_double), intent(inout) :: points(*)
    end function qrflow_find_orbit_through
    integer(c_int) function qrflow_spectrum(n, p, field, jacobian, user, y, transient, duration, tolerance, &
        exponents, standard_errors, t) bind(c)
      import
      implicit none (type, external)
      integer(c_int), value :: n
      integer(c_int), value :: p
      procedure(qrflow_field_fn) :: field
      procedure(qrflow_matrix_fn), optional :: jacobian
      type(c_ptr), value :: user
      real(c_double), value :: transient
      real(c_double), value :: duration
      real(c_double), value :: tolerance
      real(c_double), intent(inout), optional :: t
      real(c_double), intent(inout) :: y(*)
      real(c_double), intent(inout) :: exponents(*)
      real(c_double), intent(inout), optional :: standard_errors(*)
    end function qrflow_spectrum
    integer(c_int) function qrflow_map_spectrum(n, p, map, jacobian, user, y, transient, duration, dt, exponents, &
        standard_errors, t) bind(c)
      import
      implicit none (type, external)
      integer(c_int), value :: n
      integer(c_int), value :: p
      procedure(qrflow_field_fn) :: map
      procedure(qrflow_matrix_fn), optional :: jacobian
      type(c_ptr), value :: user
      real(c_double), value :: transient
      real(c_double), value :: duration
      real(c_double), value :: dt
      real(c_double), intent(inout), optional :: t
      real(c_double), intent(inout) :: y(*)
      real(c_double), intent(inout) :: exponents(*)
      real(c_double), intent(inout), optional :: standard_errors(*)
    end function qrflow_map_spectrum
    integer(c_int) function qrflow_ensemble(n, p, members, k, field, jacobian, user, dt, parameters, y, transient, &
        duration, tolerance, exponents, standard_errors, statuses) bind(c)
      import
      implicit none (type, external)
      integer(c_int), value :: n
      integer(c_int), value :: p
      integer(c_int), value :: members
      integer(c_int), value :: k
      procedure(qrflow_batch_fn) :: field
      procedure(qrflow_batch_fn), optional :: jacobian
      type(c_ptr), value :: user
      real(c_double), value :: dt
      real(c_double), value :: transient
      real(c_double), value :: duration
      real(c_double), value :: tolerance
      real(c_double), intent(in), optional :: parameters(*)
      real(c_double), intent(inout) :: y(*)
      real(c_double), intent(inout) :: exponents(*)
      real(c_double), intent(inout), optional :: standard_errors(*)
      integer(c_int), intent(inout) :: statuses(*)
    end function qrflow_ensemble
    integer(c_int) function qrflow_finite_time(n, members, k, field, jacobian, user, parameters, y, t0, t1, &
        tolerance, exponents, statuses) bind(c)
      import
      implicit none (type, external)
      integer(c_int), value :: n
      integer(c_int), value :: members
      integer(c_int), value :: k
      procedure(qrflow_batch_fn) :: field
      procedure(qrflow_batch_fn), optional :: jacobian
      type(c_ptr), value :: user
      real(c_double), value :: t0
      real(c_double), value :: t1
      real(c_double), value :: tolerance
      real(c_double), intent(in), optional :: parameters(*)
      real(c_double), intent(inout) :: y(*)
      real(c_double), intent(inout) :: exponents(*)
      integer(c_int), intent(inout) :: statuses(*)
    end function qrflow_finite_time
    integer(c_int) function qrflow_bvp(n, a, forcing, user, left, right, c, count, times, tolerance, x, &
        condition) bind(c)
      import
      implicit none (type, external)
      integer(c_int), value :: n
      procedure(qrflow_matrix_fn) :: a
      procedure(qrflow_field_fn), optional :: forcing
      type(c_ptr), value :: user
      integer(c_int), value :: count
      real(c_double), value :: tolerance
      real(c_double), intent(inout), optional :: condition
      real(c_double), intent(in) :: left(*)
      real(c_double), intent(in) :: right(*)
      real(c_double), intent(in) :: c(*)
      real(c_double), intent(in) :: times(*)
      real(c_double), intent(inout) :: x(*)
    end function qrflow_bvp
    integer(c_int) function qrflow_evans(n, k, a, user, times, left, right, tolerance, log_d) bind(c)
      import
      implicit none (type, external)
      integer(c_int), value :: n
      integer(c_int), value :: k
      procedure(qrflow_matrix_fn) :: a
      type(c_ptr), value :: user
      real(c_double), value :: tolerance
      real(c_double), intent(in) :: times(*)
      real(c_double), intent(in) :: left(*)
      real(c_double), intent(in) :: right(*)
      real(c_double), intent(inout) :: log_d(*)
    end function qrflow_evans
    integer(c_int) function qrflow_delay_spectrum(n, p, m, delays, field, history, user, transient, duration, &
        tolerance, exponents, standard_errors) bind(c)
      import
      implicit none (type, external)
      integer(c_int), value :: n
      integer(c_int), value :: p
      integer(c_int), value :: m
      procedure(qrflow_delay_fn) :: field
      procedure(qrflow_history_fn) :: history
      type(c_ptr), value :: user
      real(c_double), value :: transient
      real(c_double), value :: duration
      real(c_double), value :: tolerance
      real(c_double), intent(in) :: delays(*)
      real(c_double), intent(inout) :: exponents(*)
      real(c_double), intent(inout), optional :: standard_errors(*)
    end function qrflow_delay_spectrum
    integer(c_int) function qrflow_new_delay(n, p, m, delays, field, history, user, out) bind(c)
      import
      implicit none (type, external)
      integer(c_int), value :: n
      integer(c_int), value :: p
      integer(c_int), value :: m
      procedure(qrflow_delay_fn) :: field
      procedure(qrflow_history_fn) :: history
      type(c_ptr), value :: user
      type(c_ptr), intent(inout) :: out
      real(c_double), intent(in) :: delays(*)
    end function qrflow_new_delay
    integer(c_int) function qrflow_set_delay_functions(s, jacobian, varying) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      procedure(qrflow_delay_fn), optional :: jacobian
      procedure(qrflow_history_fn), optional :: varying
    end function qrflow_set_delay_functions
    integer(c_int) function qrflow_noisy_spectrum(n, p, m, drift, diffusion, user, stratonovich, seed, dt, y, &
        transient, duration, exponents, standard_errors) bind(c)
      import
      implicit none (type, external)
      integer(c_int), value :: n
      integer(c_int), value :: p
      integer(c_int), value :: m
      procedure(qrflow_field_fn) :: drift
      procedure(qrflow_field_fn) :: diffusion
      type(c_ptr), value :: user
      integer(c_int), value :: stratonovich
      integer(c_int64_t), value :: seed
      real(c_double), value :: dt
      real(c_double), value :: transient
      real(c_double), value :: duration
      real(c_double), intent(inout) :: y(*)
      real(c_double), intent(inout) :: exponents(*)
      real(c_double), intent(inout), optional :: standard_errors(*)
    end function qrflow_noisy_spectrum
    integer(c_int) function qrflow_set_noise(s, m, diffusion, stratonovich, seed, dt) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: s
      integer(c_int), value :: m
      procedure(qrflow_field_fn) :: diffusion
      integer(c_int), value :: stratonovich
      integer(c_int64_t), value :: seed
      real(c_double), value :: dt
    end function qrflow_set_noise
  end interface

contains

  include 'qrflow_string.inc'
end module qrflow_c
