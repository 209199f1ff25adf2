! Part of qrflow.f90, which includes it.
!
! The C interface as it stands, with checked callbacks. Leave out an optional argument where C takes NULL.
module qrflow_c
  use, intrinsic :: iso_c_binding
  implicit none

  integer(c_int), parameter :: QRFLOW_OK = 0, QRFLOW_TOO_MUCH_WORK = 1, QRFLOW_STEP_TOO_SMALL = 2, &
      QRFLOW_NOT_FINITE = 3, QRFLOW_RANK_DEFICIENT = 4, QRFLOW_OUT_OF_MEMORY = 5, QRFLOW_STOPPED = 6, &
      QRFLOW_BAD_ARGUMENT = 7, QRFLOW_BAD_CHECKPOINT = 8, QRFLOW_INTERNAL = 9, QRFLOW_BAD_JACOBIAN = 10, &
      QRFLOW_TOO_FEW_COLUMNS = 11, QRFLOW_SLIDING = 12
  integer(c_int), parameter :: QRFLOW_AUTO = 0, QRFLOW_THETA = 1, QRFLOW_COS_SIN = 2, QRFLOW_U = 3, &
      QRFLOW_V = 4, QRFLOW_W = 5, QRFLOW_PROJECTED = 6, QRFLOW_DISCRETE = 7, QRFLOW_RK38 = 1, QRFLOW_DP5 = 2, &
      QRFLOW_RKF45 = 3, QRFLOW_DOP853 = 4
  integer(c_int), parameter :: QRFLOW_STEPS = 0, QRFLOW_REJECTIONS = 1, QRFLOW_REIMBEDDINGS = 2, &
      QRFLOW_FIELD_CALLS = 3, QRFLOW_MATRIX_CALLS = 4, QRFLOW_PRODUCT_CALLS = 5, QRFLOW_STIFF_STEPS = 6, &
      QRFLOW_IS_STIFF = 7, QRFLOW_CROSSINGS = 8

  abstract interface
    subroutine qrflow_geta(n, t, a, inarr, rearr) bind(c)
      import
      integer(c_int), intent(in) :: n
      real(c_double), intent(in) :: t
      real(c_double), intent(inout) :: a(n, n), rearr(*)
      integer(c_int), intent(inout) :: inarr(*)
    end subroutine
    subroutine qrflow_classic_code(geta, n, p, t, tend, q, ldq, rlog, h, tol, istat, inarr, rearr, info) bind(c)
      import
      procedure(qrflow_geta) :: geta
      integer(c_int), intent(in) :: n, p, ldq
      real(c_double), intent(in) :: tend, tol
      real(c_double), intent(inout) :: t, q(ldq, *), rlog(*), h, rearr(*)
      integer(c_int), intent(inout) :: istat(*), inarr(*)
      integer(c_int), intent(out) :: info
    end subroutine
    ! For a linear system, y must not be read.
    integer(c_int) function qrflow_matrix_fn(n, t, y, a, user) bind(c)
      import
      integer(c_int), value :: n
      real(c_double), value :: t
      real(c_double), intent(in) :: y(*)
      real(c_double), intent(inout) :: a(n, n)
      type(c_ptr), value :: user
    end function
    integer(c_int) function qrflow_apply_fn(n, k, t, y, x, ax, user) bind(c)
      import
      integer(c_int), value :: n, k
      real(c_double), value :: t
      real(c_double), intent(in) :: y(*), x(n, k)
      real(c_double), intent(inout) :: ax(n, k)
      type(c_ptr), value :: user
    end function
    integer(c_int) function qrflow_field_fn(n, t, y, dydt, user) bind(c)
      import
      integer(c_int), value :: n
      real(c_double), value :: t
      real(c_double), intent(in) :: y(n)
      real(c_double), intent(inout) :: dydt(n)
      type(c_ptr), value :: user
    end function
    integer(c_int) function qrflow_observer_fn(s, t, user) bind(c)
      import
      type(c_ptr), value :: s, user
      real(c_double), value :: t
    end function
  end interface

  procedure(qrflow_classic_code), bind(c) :: urk38, vrk38, wrk38, trk38, udp5, vdp5, wdp5, tdp5
  procedure(qrflow_classic_code), bind(c) :: vurk38, vvrk38, vwrk38, vtrk38, vudp5, vvdp5, vwdp5, vtdp5, prk45

  interface
    integer(c_int) function qrflow_new(n, p, user, out) bind(c)
      import
      integer(c_int), value :: n, p
      type(c_ptr), value :: user
      type(c_ptr), intent(inout) :: out
    end function
    subroutine qrflow_free(s) bind(c)
      import
      type(c_ptr), value :: s
    end subroutine
    integer(c_int) function qrflow_set_matrix(s, a) bind(c)
      import
      type(c_ptr), value :: s
      procedure(qrflow_matrix_fn) :: a
    end function
    integer(c_int) function qrflow_set_apply(s, a) bind(c)
      import
      type(c_ptr), value :: s
      procedure(qrflow_apply_fn) :: a
    end function
    integer(c_int) function qrflow_set_field(s, f) bind(c)
      import
      type(c_ptr), value :: s
      procedure(qrflow_field_fn) :: f
    end function
    integer(c_int) function qrflow_set_observer(s, observer) bind(c)
      import
      type(c_ptr), value :: s
      procedure(qrflow_observer_fn), optional :: observer
    end function
    integer(c_int) function qrflow_set_method(s, method, pair) bind(c)
      import
      type(c_ptr), value :: s
      integer(c_int), value :: method, pair
    end function
    integer(c_int) function qrflow_set_tolerance(s, rtol, atol) bind(c)
      import
      type(c_ptr), value :: s
      real(c_double), value :: rtol, atol
    end function
    integer(c_int) function qrflow_set_state_tolerances(s, atol) bind(c)
      import
      type(c_ptr), value :: s
      real(c_double), intent(in), optional :: atol(*)
    end function
    integer(c_int) function qrflow_set_fixed_step(s, h) bind(c)
      import
      type(c_ptr), value :: s
      real(c_double), value :: h
    end function
    integer(c_int) function qrflow_set_variable_step(s, h) bind(c)
      import
      type(c_ptr), value :: s
      real(c_double), value :: h
    end function
    integer(c_int) function qrflow_set_max_step(s, h) bind(c)
      import
      type(c_ptr), value :: s
      real(c_double), value :: h
    end function
    integer(c_int) function qrflow_set_step_limit(s, attempts) bind(c)
      import
      type(c_ptr), value :: s
      integer(c_int64_t), value :: attempts
    end function
    integer(c_int) function qrflow_set_track_r(s, track) bind(c)
      import
      type(c_ptr), value :: s
      integer(c_int), value :: track
    end function
    integer(c_int) function qrflow_clear_system(s) bind(c)
      import
      type(c_ptr), value :: s
    end function
    integer(c_int) function qrflow_start(s, t0, y0, x0, ldx) bind(c)
      import
      type(c_ptr), value :: s
      real(c_double), value :: t0
      real(c_double), intent(in), optional :: y0(*), x0(*)
      integer(c_int), value :: ldx
    end function
    integer(c_int) function qrflow_step(s, tend) bind(c)
      import
      type(c_ptr), value :: s
      real(c_double), value :: tend
    end function
    integer(c_int) function qrflow_advance(s, tend) bind(c)
      import
      type(c_ptr), value :: s
      real(c_double), value :: tend
    end function
    integer(c_int) function qrflow_advance_until(s, target, tend) bind(c)
      import
      type(c_ptr), value :: s
      real(c_double), value :: target, tend
    end function
    integer(c_int) function qrflow_add_columns(s, k, x, ldx) bind(c)
      import
      type(c_ptr), value :: s
      integer(c_int), value :: k, ldx
      real(c_double), intent(in), optional :: x(*)
    end function
    integer(c_int) function qrflow_reset_averages(s) bind(c)
      import
      type(c_ptr), value :: s
    end function
    integer(c_int) function qrflow_reset_window(s) bind(c)
      import
      type(c_ptr), value :: s
    end function
    integer(c_int) function qrflow_save(s, path) bind(c)
      import
      type(c_ptr), value :: s
      character(kind=c_char), intent(in) :: path(*)
    end function
    integer(c_int) function qrflow_load(s, path) bind(c)
      import
      type(c_ptr), value :: s
      character(kind=c_char), intent(in) :: path(*)
    end function
    real(c_double) function qrflow_time(s) bind(c)
      import
      type(c_ptr), value :: s
    end function
    integer(c_int) function qrflow_get_shape(s, n, p) bind(c)
      import
      type(c_ptr), value :: s
      integer(c_int), intent(inout), optional :: n, p
    end function
    integer(c_int) function qrflow_get_method(s, method, pair) bind(c)
      import
      type(c_ptr), value :: s
      integer(c_int), intent(inout), optional :: method, pair
    end function
    integer(c_int) function qrflow_get_q(s, q, ldq) bind(c)
      import
      type(c_ptr), value :: s
      real(c_double), intent(inout) :: q(*)
      integer(c_int), value :: ldq
    end function
    integer(c_int) function qrflow_get_log_r(s, rlog) bind(c)
      import
      type(c_ptr), value :: s
      real(c_double), intent(inout) :: rlog(*)
    end function
    integer(c_int) function qrflow_get_state(s, y) bind(c)
      import
      type(c_ptr), value :: s
      real(c_double), intent(inout) :: y(*)
    end function
    integer(c_int) function qrflow_get_complement(s, basis, ldb) bind(c)
      import
      type(c_ptr), value :: s
      real(c_double), intent(inout) :: basis(*)
      integer(c_int), value :: ldb
    end function
    integer(c_int) function qrflow_get_unit_triangle(s, u, ldu) bind(c)
      import
      type(c_ptr), value :: s
      real(c_double), intent(inout) :: u(*)
      integer(c_int), value :: ldu
    end function
    integer(c_int) function qrflow_get_a_tilde(s, a, lda) bind(c)
      import
      type(c_ptr), value :: s
      real(c_double), intent(inout) :: a(*)
      integer(c_int), value :: lda
    end function
    integer(c_int) function qrflow_interpolate(s, t, q, ldq, rlog, y) bind(c)
      import
      type(c_ptr), value :: s
      real(c_double), value :: t
      real(c_double), intent(inout), optional :: q(*), rlog(*), y(*)
      integer(c_int), value :: ldq
    end function
    integer(c_int) function qrflow_get_exponents(s, exponents, standard_errors) bind(c)
      import
      type(c_ptr), value :: s
      real(c_double), intent(inout) :: exponents(*)
      real(c_double), intent(inout), optional :: standard_errors(*)
    end function
    integer(c_int) function qrflow_get_window_exponents(s, exponents) bind(c)
      import
      type(c_ptr), value :: s
      real(c_double), intent(inout) :: exponents(*)
    end function
    integer(c_int) function qrflow_get_instant_exponents(s, exponents) bind(c)
      import
      type(c_ptr), value :: s
      real(c_double), intent(inout) :: exponents(*)
    end function
    integer(c_int) function qrflow_get_statistic(s, which, value) bind(c)
      import
      type(c_ptr), value :: s
      integer(c_int), value :: which
      integer(c_int64_t), intent(inout) :: value
    end function
    integer(c_int) function qrflow_get_column_rejections(s, counts) bind(c)
      import
      type(c_ptr), value :: s
      integer(c_int64_t), intent(inout) :: counts(*)
    end function
    integer(c_int) function qrflow_get_dimension(s, dimension) bind(c)
      import
      type(c_ptr), value :: s
      real(c_double), intent(inout) :: dimension
    end function
    integer(c_int) function qrflow_get_positive_sum(s, sum) bind(c)
      import
      type(c_ptr), value :: s
      real(c_double), intent(inout) :: sum
    end function
    integer(c_int) function qrflow_check_jacobian(s, t, y, row, column, error, transposed) bind(c)
      import
      type(c_ptr), value :: s
      real(c_double), value :: t
      real(c_double), intent(in) :: y(*)
      integer(c_int), intent(inout), optional :: row, column, transposed
      real(c_double), intent(inout), optional :: error
    end function
    integer(c_int) function qrflow_spectrum(n, p, field, jacobian, user, y, transient, duration, tolerance, &
        exponents, standard_errors, t) bind(c)
      import
      integer(c_int), value :: n, p
      procedure(qrflow_field_fn) :: field
      procedure(qrflow_matrix_fn), optional :: jacobian
      type(c_ptr), value :: user
      real(c_double), intent(inout) :: y(*), exponents(*)
      real(c_double), value :: transient, duration, tolerance
      real(c_double), intent(inout), optional :: standard_errors(*), t
    end function
    integer(c_int) function qrflow_find_spectrum(s, y0, transient, duration) bind(c)
      import
      type(c_ptr), value :: s
      real(c_double), intent(in), optional :: y0(*)
      real(c_double), value :: transient, duration
    end function
    type(c_ptr) function qrflow_status_text(status) bind(c)
      import
      integer(c_int), value :: status
    end function
    type(c_ptr) function qrflow_last_error() bind(c)
      import
    end function
    type(c_ptr) function qrflow_version() bind(c)
      import
    end function
  end interface

contains

  ! The text at a pointer from qrflow_last_error, qrflow_status_text or qrflow_version, padded with blanks.
  ! The length is fixed because gfortran keeps the length of an allocatable result in a static variable,
  ! which threads would share.
  recursive function qrflow_string(address) result(text)
    type(c_ptr), intent(in) :: address
    character(1024) :: text
    character(kind=c_char), pointer :: letters(:)
    integer :: i
    call c_f_pointer(address, letters, [len(text)])
    text = ''
    do i = 1, len(text)
      if (letters(i) == c_null_char) exit
      text(i:i) = letters(i)
    end do
  end function
end module
