! qrflow for Fortran 2018. Compile this file with your program, link with -lqrflow, and `use qrflow`.
! It needs the .inc files beside it. qrflow.h documents every argument. MIT OR Apache-2.0.

include 'qrflow_c.inc'

! The solver as a derived type, and all of qrflow_c besides.
!
! Each procedure does what its C namesake does. Arrays may be sections, and their shapes are checked. With
! `stat`, a failure gives its status there and its message in `errmsg`; without, it stops the program.
module qrflow
  use qrflow_c
  implicit none (type, external)
  public
  private :: callbacks, ownership, call_field, call_matrix, call_apply, call_observer, state_of, report, conclude, &
      refused, misfit, c_size, address_of, bridge_of, handle_of, lend, is_busy, release, let_go, refuse_copy
  private :: init, set, start, step, advance, advance_until, add_columns, reset_averages, reset_window, save, &
      load, get_q, get_log_r, get_state, get_complement, get_unit_triangle, get_a_tilde, interpolate, get_exponents, &
      get_window_exponents, get_instant_exponents, get_dimension, get_positive_sum, get_column_rejections, &
      check_jacobian, find_spectrum, rows, columns, current_time, statistic
  private :: set_system, clear_system, get_method, get_precision, get_raised_tolerance
  private :: set_map, set_distributed, start_external, push
  private :: call_sum, after_refusal, with_path, in_one_call
  private :: covariant_vectors, sample_vectors, floquet, verify_ahead, set_verification, set_sparsity, get_past_exponents
  private :: set_events, get_events, call_events, call_reset
  private :: init_complex, make, reset_r, complex_start, complex_add_columns, complex_get_q, complex_get_complement, &
      complex_get_unit_triangle, complex_get_a_tilde, complex_interpolate, complex_covariant_vectors, get_complex, &
      copy_complex, is_other_type, call_complex_matrix, call_complex_apply, call_forcing, first_of
  private :: find_orbit, floquet_vectors, complex_floquet_vectors, find_multipliers, get_singular_values, run_members
  private :: init_delay, set_noise, call_delayed, call_delayed_matrix, call_history, call_varying, call_diffusion
  private :: batch_callbacks, call_batch_field, call_batch_matrix
  private :: view, view_vector, view_matrix, view_samples, copy_back, make_room, gap, leading_dimension, assign_vector, &
      pack_matrix, unpack_matrix

  ! The module's own failures to allocate. They are reported as QRFLOW_OUT_OF_MEMORY, and as QRFLOW_BAD_ARGUMENT,
  ! which is what the other ranks hear.
  integer(c_int), parameter, private :: no_room = -1000, no_room_on_rank = -1001

  ! An array as C takes it: see qrflow_views.inc. For an absent array `flat` is null, and so is absent in its turn.
  type :: view
    real(c_double), pointer, contiguous :: flat(:) => null()
    integer(c_int) :: ld = 0
    ! Unless the view is in place: the copy, and its original.
    real(c_double), allocatable :: copy(:)
    real(c_double), pointer :: vector(:) => null(), matrix(:, :) => null(), samples(:, :, :) => null()
  end type view

  ! Fortran can copy a solver without telling it. A copy's part of this type lies at another address than the one
  ! that it records, and so owns nothing. Being allocatable, the part is also absent from a private variable.
  type :: ownership
    integer(c_intptr_t) :: home = 0
    type(callbacks), pointer :: bridge => null()
  contains
    final :: let_go
  end type ownership

  type :: qrflow_solver
    private
    type(ownership), allocatable :: own
  contains
    procedure :: init, init_complex, set, step, advance, advance_until, reset_averages, reset_window, reset_r, &
        save, load, get_log_r, get_state, &
        get_exponents, get_window_exponents, get_instant_exponents, get_dimension, get_positive_sum, &
        get_column_rejections, check_jacobian, find_spectrum, rows, columns, statistic
    procedure :: set_system, clear_system, get_method, get_precision, get_raised_tolerance
    procedure :: set_map, set_distributed, start_external, push
    procedure :: floquet, find_orbit, get_singular_values, set_verification, set_sparsity, get_past_exponents
    procedure :: set_events, get_events, init_delay, set_noise
    ! These take real or complex matrices.
    procedure, private :: real_start => start, complex_start
    generic :: start => real_start, complex_start
    procedure, private :: real_add_columns => add_columns, complex_add_columns
    generic :: add_columns => real_add_columns, complex_add_columns
    procedure, private :: real_get_q => get_q, complex_get_q
    generic :: get_q => real_get_q, complex_get_q
    procedure, private :: real_get_complement => get_complement, complex_get_complement
    generic :: get_complement => real_get_complement, complex_get_complement
    procedure, private :: real_get_unit_triangle => get_unit_triangle, complex_get_unit_triangle
    generic :: get_unit_triangle => real_get_unit_triangle, complex_get_unit_triangle
    procedure, private :: real_get_a_tilde => get_a_tilde, complex_get_a_tilde
    generic :: get_a_tilde => real_get_a_tilde, complex_get_a_tilde
    procedure, private :: real_interpolate => interpolate, complex_interpolate
    generic :: interpolate => real_interpolate, complex_interpolate
    procedure, private :: real_covariant_vectors => covariant_vectors, complex_covariant_vectors
    generic :: covariant_vectors => real_covariant_vectors, complex_covariant_vectors
    procedure, private :: real_floquet_vectors => floquet_vectors, complex_floquet_vectors
    generic :: floquet_vectors => real_floquet_vectors, complex_floquet_vectors
    ! Procedures of these names would shadow intrinsics, of the standard or of GNU Fortran.
    procedure :: time => current_time, free => release, verify => verify_ahead
    procedure, private :: refuse_copy
    generic :: assignment(=) => refuse_copy
  end type qrflow_solver

  ! Use module or external procedures. An internal one would need an executable stack.
  abstract interface
    subroutine qrflow_field(t, y, dydt, data)
      import
      implicit none (type, external)
      real(c_double), intent(in) :: t, y(:)
      real(c_double), intent(out) :: dydt(:)
      class(*), intent(inout) :: data
    end subroutine qrflow_field
    ! Sets every entry that is ever non-zero. For a linear system, y is empty.
    subroutine qrflow_matrix(t, y, a, data)
      import
      implicit none (type, external)
      real(c_double), intent(in) :: t, y(:)
      real(c_double), intent(inout) :: a(:, :)
      class(*), intent(inout) :: data
    end subroutine qrflow_matrix
    subroutine qrflow_apply(t, y, x, ax, data)
      import
      implicit none (type, external)
      real(c_double), intent(in) :: t, y(:), x(:, :)
      real(c_double), intent(out) :: ax(:, :)
      class(*), intent(inout) :: data
    end subroutine qrflow_apply
    ! A delay equation, where past(:, j) is y(t - delays(j)). Its Jacobian is n by n (m + 1).
    subroutine qrflow_delay_field(t, y, past, dydt, data)
      import
      implicit none (type, external)
      real(c_double), intent(in) :: t, y(:), past(:, :)
      real(c_double), intent(out) :: dydt(:)
      class(*), intent(inout) :: data
    end subroutine qrflow_delay_field
    subroutine qrflow_delay_matrix(t, y, past, a, data)
      import
      implicit none (type, external)
      real(c_double), intent(in) :: t, y(:), past(:, :)
      real(c_double), intent(inout) :: a(:, :)
      class(*), intent(inout) :: data
    end subroutine qrflow_delay_matrix
    ! Its history, or its varying delays.
    subroutine qrflow_history(t, y, data)
      import
      implicit none (type, external)
      real(c_double), intent(in) :: t
      real(c_double), intent(out) :: y(:)
      class(*), intent(inout) :: data
    end subroutine qrflow_history
    ! A matrix and a product for a complex linear system.
    subroutine qrflow_complex_matrix(t, a, data)
      import
      implicit none (type, external)
      real(c_double), intent(in) :: t
      complex(c_double), intent(inout) :: a(:, :)
      class(*), intent(inout) :: data
    end subroutine qrflow_complex_matrix
    subroutine qrflow_complex_apply(t, x, ax, data)
      import
      implicit none (type, external)
      real(c_double), intent(in) :: t
      complex(c_double), intent(in) :: x(:, :)
      complex(c_double), intent(out) :: ax(:, :)
      class(*), intent(inout) :: data
    end subroutine qrflow_complex_apply
    ! Event i happens where g(i) passes through zero.
    subroutine qrflow_events(t, y, g, data)
      import
      implicit none (type, external)
      real(c_double), intent(in) :: t, y(:)
      real(c_double), intent(out) :: g(:)
      class(*), intent(inout) :: data
    end subroutine qrflow_events
    ! Changes `after`, which holds y on entry, to the state that follows this event, counted from 1.
    subroutine qrflow_reset(event, t, y, after, data)
      import
      implicit none (type, external)
      integer, intent(in) :: event
      real(c_double), intent(in) :: t, y(:)
      real(c_double), intent(inout) :: after(:)
      class(*), intent(inout) :: data
    end subroutine qrflow_reset
    ! Called after each accepted step. Setting `halt` stops the run.
    subroutine qrflow_observer(solver, t, halt, data)
      import
      implicit none (type, external)
      class(qrflow_solver), intent(inout) :: solver
      real(c_double), intent(in) :: t
      logical, intent(inout) :: halt
      class(*), intent(inout) :: data
    end subroutine qrflow_observer
    ! Sums `values` over all ranks, in place.
    subroutine qrflow_sum(values, data)
      import
      implicit none (type, external)
      real(c_double), intent(inout), contiguous :: values(:)
      class(*), intent(inout) :: data
    end subroutine qrflow_sum
    ! For an ensemble. Each array has a row for each of several points, and c holds their parameters.
    subroutine qrflow_batch_field(t, y, c, dydt, data)
      import
      implicit none (type, external)
      real(c_double), intent(in) :: t(:), y(:, :), c(:, :)
      real(c_double), intent(out) :: dydt(:, :)
      class(*), intent(inout) :: data
    end subroutine qrflow_batch_field
    subroutine qrflow_batch_matrix(t, y, c, a, data)
      import
      implicit none (type, external)
      real(c_double), intent(in) :: t(:), y(:, :), c(:, :)
      real(c_double), intent(inout) :: a(:, :, :)
      class(*), intent(inout) :: data
    end subroutine qrflow_batch_matrix
  end interface

  ! What the C `user` pointer addresses.
  type :: callbacks
    type(c_ptr) :: handle = c_null_ptr
    integer(c_intptr_t) :: home = 0
    integer(c_int) :: choice(2) = QRFLOW_AUTO
    integer :: event_count = 0, noise_count = 0
    logical :: is_complex = .false.
    procedure(qrflow_field), pointer, nopass :: field => null(), forcing => null()
    procedure(qrflow_matrix), pointer, nopass :: matrix => null(), diffusion => null()
    procedure(qrflow_delay_field), pointer, nopass :: delayed => null()
    procedure(qrflow_delay_matrix), pointer, nopass :: delayed_matrix => null()
    procedure(qrflow_history), pointer, nopass :: history => null(), varying => null()
    procedure(qrflow_complex_matrix), pointer, nopass :: complex_matrix => null()
    procedure(qrflow_complex_apply), pointer, nopass :: complex_apply => null()
    procedure(qrflow_apply), pointer, nopass :: apply => null()
    procedure(qrflow_events), pointer, nopass :: events => null()
    procedure(qrflow_reset), pointer, nopass :: reset => null()
    procedure(qrflow_observer), pointer, nopass :: observer => null()
    procedure(qrflow_sum), pointer, nopass :: sum => null()
    class(*), pointer :: data => null()
    class(qrflow_solver), pointer :: solver => null()
    ! Stands in for absent data.
    integer :: nothing = 0
    logical :: observing = .false.
  end type callbacks

  type :: batch_callbacks
    procedure(qrflow_batch_field), pointer, nopass :: field => null()
    procedure(qrflow_batch_matrix), pointer, nopass :: jacobian => null()
    class(*), pointer :: data => null()
    integer :: k = 0, nothing = 0
  end type batch_callbacks

contains

  include 'qrflow_one_call.inc'
  include 'qrflow_ensemble.inc'
  include 'qrflow_settings.inc'
  include 'qrflow_running.inc'
  include 'qrflow_external.inc'
  include 'qrflow_analyses.inc'
  include 'qrflow_results.inc'
  include 'qrflow_complex.inc'
  include 'qrflow_linear.inc'
  include 'qrflow_schemes.inc'
  include 'qrflow_ownership.inc'
  include 'qrflow_views.inc'
  include 'qrflow_reports.inc'
  include 'qrflow_callbacks.inc'
end module qrflow
