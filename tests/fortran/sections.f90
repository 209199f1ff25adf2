! Sections give the bits that whole arrays give, and leave their surroundings alone.
! test-fortran-stack runs this under -Ofast, where a copy on the stack is fatal.
include 'checks.inc'

module section_cases
  use checks
  use qrflow, dp => c_double
  implicit none (type, external)
  public
  integer, parameter :: whole = 1, halo = 2, strided = 3, reversed = 4, columns_reversed = 5
  character(*), parameter :: layouts(5) = [character(16) :: 'whole', 'halo', 'strided', 'reversed', 'columns reversed']
  real(dp), parameter :: filler = -77

  ! An array of each rank, as a section of `store`.
  type :: section
    real(dp), allocatable :: store(:, :, :)
    real(dp), pointer :: samples(:, :, :) => null(), matrix(:, :) => null(), vector(:) => null()
  end type section

  type :: outcome
    real(dp), allocatable :: values(:, :, :)
  end type outcome

  ! The results for whole arrays, in the order in which they come.
  type(outcome) :: expected(40)
  integer :: layout = whole, results = 0, stat = 0
  ! The calls of `lone_sum`.
  integer :: sums = 0

  type, bind(c) :: limit
    integer(c_long) :: soft, hard
  end type limit

  interface
    integer(c_int) function getrlimit(resource, found) bind(c)
      import
      implicit none (type, external)
      integer(c_int), value :: resource
      type(limit), intent(out) :: found
    end function getrlimit
    integer(c_int) function setrlimit(resource, wanted) bind(c)
      import
      implicit none (type, external)
      integer(c_int), value :: resource
      type(limit), intent(in) :: wanted
    end function setrlimit
  end interface
contains
  ! An m by n by k section in the current layout, with generic values from 1 to 2.
  subroutine make(a, m, n, k)
    type(section), intent(out), target :: a
    integer, intent(in) :: m, n, k
    integer :: i, j, l
    select case (layout)
    case (halo)
      allocate (a%store(-1:m + 2, 0:n, k), source=filler)
      a%samples => a%store(1:m, 1:, :)
    case (strided)
      allocate (a%store(2*m, 2*n, k), source=filler)
      a%samples => a%store(::2, ::2, :)
    case (reversed)
      allocate (a%store(m + 1, n, k), source=filler)
      a%samples => a%store(m:1:-1, :, :)
    case (columns_reversed)
      allocate (a%store(m, n, k), source=filler)
      a%samples => a%store(:, n:1:-1, k:1:-1)
    case default
      allocate (a%store(m, n, k), source=filler)
      a%samples => a%store
    end select
    a%matrix => a%samples(:, :, 1)
    if (n > 0) a%vector => a%samples(:, 1, 1)
    do l = 1, k
      do j = 1, n
        do i = 1, m
          a%samples(i, j, l) = 1 + modulo(modulo(i*(j + l), 1009)**2, 1009)/1009.0_dp
        end do
      end do
    end do
  end subroutine make

  ! By the bits, as -Ofast takes it that there is no NaN.
  elemental logical function is_same(a, b)
    real(dp), intent(in) :: a, b
    integer(c_int64_t) :: bits
    bits = transfer(a, bits)
    is_same = bits == transfer(b, bits) .and. ibits(bits, 52, 11) /= 2047
  end function is_same

  subroutine succeeded(what)
    character(*), intent(in) :: what
    call check(what//' succeeds, '//layouts(layout), stat == QRFLOW_OK)
  end subroutine succeeded

  subroutine compare(what, a)
    character(*), intent(in) :: what
    type(section), intent(in), target :: a
    call succeeded(what)
    results = results + 1
    if (layout == whole) allocate (expected(results)%values, source=a%store)
    call check(what//' agrees, '//layouts(layout), all(is_same(a%samples, expected(results)%values)))
    call check(what//' stays inside, '//layouts(layout), count(is_same(a%store, filler)) == size(a%store) - size(a%samples))
  end subroutine compare

  ! Two slow directions, and the rest alike.
  subroutine shrink(t, y, dydt, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(out) :: dydt(:)
    class(*), intent(inout) :: data
    dydt = y/64
    dydt(1) = y(1)
    dydt(2) = y(2)/4
  end subroutine shrink

  subroutine shrink_columns(t, y, x, ax, data)
    real(dp), intent(in) :: t, y(:), x(:, :)
    real(dp), intent(out) :: ax(:, :)
    class(*), intent(inout) :: data
    integer :: j
    do j = 1, size(x, 2)
      call shrink(t, x(:, j), ax(:, j), data)
    end do
  end subroutine shrink_columns

  subroutine diagonal(t, y, a, data)
    real(dp), intent(in) :: t, y(:)
    real(dp), intent(inout) :: a(:, :)
    class(*), intent(inout) :: data
    integer :: i
    do i = 1, size(a, 1)
      a(i, i) = -i/64.0_dp
    end do
  end subroutine diagonal

  subroutine scale_members(t, y, c, dydt, data)
    real(dp), intent(in) :: t(:), y(:, :), c(:, :)
    real(dp), intent(out) :: dydt(:, :)
    class(*), intent(inout) :: data
    dydt = y/2
    if (size(c, 2) > 0) dydt = y/c
  end subroutine scale_members

  subroutine lone_sum(values, data)
    real(dp), intent(inout), contiguous :: values(:)
    class(*), intent(inout) :: data
    sums = sums + 1
  end subroutine lone_sum

  subroutine own_loop(n, p)
    integer, intent(in) :: n, p
    type(qrflow_solver) :: solver
    type(section), target :: x, r
    call make(x, n, p, 1)
    call make(r, p, p, 1)
    call solver%init(n, p)
    call solver%start_external(0.0_dp, x%matrix, fill=.true., stat=stat)
    call compare('start_external', x)
    call make(x, n, p, 1)
    call solver%push(1.0_dp, x%matrix, r%matrix, stat)
    call compare('push', x)
    call compare('r of push', r)
  end subroutine own_loop

  subroutine long_flow(n)
    integer, intent(in) :: n
    type(qrflow_solver) :: solver
    type(section), target :: y, x, rlog
    call make(y, n, 1, 1)
    call make(x, n, 2, 1)
    call make(rlog, 2, 1, 1)
    ! A real check costs n**2. This one gets as far as the library, which finds no Jacobian.
    call solver%init(n, 1, shrink)
    call solver%check_jacobian(0.0_dp, y%vector, stat=stat)
    call check('check_jacobian of a long y', stat == QRFLOW_BAD_ARGUMENT)
    call solver%set_system(apply=shrink_columns)
    call solver%set(pair=QRFLOW_RK38, rtol=1e-3_dp, state_atol=y%vector, stat=stat)
    call succeeded('state_atol')
    call solver%start(0.0_dp, y%vector, x%matrix(:, 1:1), stat)
    call succeeded('start')
    call solver%add_columns(1, x%matrix(:, 2:2), stat)
    call succeeded('add_columns')
    call solver%step(0.1_dp)
    call solver%get_q(x%matrix, stat)
    call compare('get_q', x)
    call solver%get_state(y%vector, stat)
    call compare('get_state', y)
    call solver%interpolate(solver%time()/2, x%matrix, rlog%vector, y%vector, stat)
    call compare('q of interpolate', x)
    call compare('rlog of interpolate', rlog)
    call compare('y of interpolate', y)
    call solver%find_spectrum(0.0_dp, 0.01_dp, y%vector, stat)
    call succeeded('find_spectrum')
  end subroutine long_flow

  subroutine covariant(n)
    integer, intent(in) :: n
    type(qrflow_solver) :: solver
    type(section), target :: y, v, errors, growth
    call make(y, n, 2, 1)
    call make(v, n, 2, 2)
    call make(errors, 2, 1, 1)
    call make(growth, 2, 2, 1)
    call solver%init(n, 2, apply=shrink_columns)
    call solver%set_map(1.0_dp, shrink)
    call solver%start(0.0_dp, y%vector)
    call solver%advance(12.0_dp)
    call solver%covariant_vectors(1.0_dp, 0.1_dp, 20.0_dp, v%samples, errors%vector, y%matrix, growth%matrix, stat)
    call compare('covariant_vectors', v)
    call compare('their errors', errors)
    call compare('their states', y)
    call compare('their growth', growth)
  end subroutine covariant

  subroutine one_call(n)
    integer, intent(in) :: n
    type(section), target :: y, exponents
    call make(y, n, 1, 1)
    call make(exponents, 2, 1, 1)
    call qrflow_lyapunov(shrink, y%vector, 0.0_dp, 0.01_dp, exponents%vector, tol=1e-3_dp, stat=stat)
    call compare('y of qrflow_lyapunov', y)
    call compare('qrflow_lyapunov', exponents)
    call qrflow_map_lyapunov(shrink, y%vector, 0.0_dp, 2.0_dp, exponents%vector, stat=stat)
    call compare('y of qrflow_map_lyapunov', y)
    call compare('qrflow_map_lyapunov', exponents)
  end subroutine one_call

  subroutine square(n)
    integer, intent(in) :: n
    type(qrflow_solver) :: solver
    type(section), target :: a, b, c
    integer(c_int64_t) :: counts(2*n)
    call solver%init(n, 1, matrix=diagonal)
    call solver%start(0.0_dp)
    call make(a, n, n - 1, 1)
    call solver%get_complement(a%matrix, stat)
    call compare('get_complement', a)
    call solver%init(n, n, apply=shrink_columns)
    call solver%set(method=QRFLOW_DISCRETE, pair=QRFLOW_RK38, fixed_step=0.1_dp, track_r=.true.)
    call solver%start(0.0_dp)
    call solver%advance(0.1_dp)
    call make(a, n, 0, 1)
    call solver%get_complement(a%matrix, stat)
    call compare('an empty complement', a)
    call make(a, n, n, 1)
    call solver%get_unit_triangle(a%matrix, stat)
    call compare('get_unit_triangle', a)
    call solver%get_a_tilde(a%matrix, stat)
    call compare('get_a_tilde', a)
    call make(a, n, 1, 1)
    call solver%get_log_r(a%vector, stat)
    call compare('get_log_r', a)
    call solver%get_window_exponents(a%vector, stat)
    call compare('get_window_exponents', a)
    call solver%get_past_exponents(solver%time(), a%vector, stat)
    call compare('get_past_exponents', a)
    call solver%get_instant_exponents(a%vector, stat)
    call compare('get_instant_exponents', a)
    call solver%get_exponents(a%vector, stat=stat)
    call compare('get_exponents', a)
    counts = -1
    call solver%get_column_rejections(counts(::2))
    call check('get_column_rejections', all(counts(::2) == 0) .and. all(counts(2::2) == -1))

    call make(a, 3, 1, 1)
    call make(b, 3, 1, 1)
    call make(c, 3, 1, 1)
    call solver%init(3, 3, shrink, apply=shrink_columns)
    call solver%check_jacobian(0.0_dp, a%vector, stat=stat)
    call succeeded('check_jacobian')
    call solver%init(3, 3, matrix=diagonal)
    call solver%start(0.0_dp)
    call solver%floquet(64.0_dp, a%vector, b%vector, c%vector, stat)
    call compare('floquet', a)
    call compare('its phases', b)
    call compare('its errors', c)
  end subroutine square

  subroutine ensemble(members)
    integer, intent(in) :: members
    type(section), target :: c, y, exponents
    integer, allocatable :: statuses(:)
    call make(c, 2, members, 1)
    call make(y, 2, members, 1)
    call make(exponents, 2, members, 1)
    allocate (statuses(2*members), source=-1)
    call qrflow_lyapunov_ensemble(scale_members, c%matrix, y%matrix, 0.0_dp, 2.0_dp, exponents%matrix, statuses(::2), &
        dt=1.0_dp, stat=stat)
    call compare('y of an ensemble', y)
    call compare('an ensemble', exponents)
    call check('its statuses', all(statuses(::2) == 0) .and. all(statuses(2::2) == -1))
    call qrflow_lyapunov_ensemble(scale_members, c%matrix(:0, :), y%matrix, 0.0_dp, 2.0_dp, exponents%matrix, &
        statuses(::2), dt=1.0_dp, stat=stat)
    call compare('an ensemble without parameters', exponents)
  end subroutine ensemble

  ! A rank that refuses must still sum, or the others would wait for ever.
  subroutine wrong_shapes()
    type(qrflow_solver) :: solver
    real(dp) :: x(4, 2), r(3, 3)
    character(80) :: errmsg
    call solver%init(4, 2)
    call solver%set_distributed(0_c_int64_t, lone_sum)
    sums = 0
    call solver%start_external(0.0_dp, x(:3, :), .true., stat, errmsg)
    call check('a short x at the start', stat == QRFLOW_BAD_ARGUMENT .and. sums == 2 .and. index(errmsg, '3 by 2') > 0)
    call solver%start_external(0.0_dp, x, .true.)
    sums = 0
    call solver%push(1.0_dp, x(:0, :), stat=stat, errmsg=errmsg)
    call check('an empty x', stat == QRFLOW_BAD_ARGUMENT .and. sums == 1 .and. index(errmsg, '0 by 2') > 0)
    call solver%push(1.0_dp, x, r, stat, errmsg)
    call check('a large r', stat == QRFLOW_BAD_ARGUMENT .and. sums == 2 .and. index(errmsg, '3 by 3') > 0)
  end subroutine wrong_shapes

  ! With the memory capped, a halo still passes, which shows that it is not copied.
  subroutine no_memory()
    ! Linux's RLIMIT_DATA. A copy of x is too large to come from memory that malloc has kept.
    integer(c_int), parameter :: data_size = 2
    integer, parameter :: n = 2500000
    type(qrflow_solver) :: alone, rank
    real(dp), allocatable :: x(:, :), probe(:, :)
    type(limit) :: before
    character(80) :: errmsg(3)
    integer :: stats(4), failure
    allocate (x(0:n, 2), source=filler)
    call alone%init(n, 2)
    call rank%init(n, 2)
    call rank%set_distributed(0_c_int64_t, lone_sum)
    call rank%start_external(0.0_dp, x(1:, :), fill=.true.)
    sums = 0
    if (getrlimit(data_size, before) /= 0) return
    if (setrlimit(data_size, limit(1, before%hard)) /= 0) return
    allocate (probe(n, 2), stat=failure)
    call alone%start_external(0.0_dp, x(n:1:-1, :), stat=stats(1), errmsg=errmsg(1))
    call rank%start_external(0.0_dp, x(n:1:-1, :), stat=stats(2), errmsg=errmsg(2))
    call rank%push(1.0_dp, x(n:1:-1, :), stat=stats(3), errmsg=errmsg(3))
    results = sums
    call rank%push(2.0_dp, x(1:, :), stat=stats(4))
    call check('the cap is lifted', setrlimit(data_size, before) == 0)
    if (failure == 0) print *, 'skipped: this system does not cap memory'
    if (failure == 0) return
    call check('no room for a copy', stats(1) == QRFLOW_OUT_OF_MEMORY .and. all(index(errmsg, 'memory') > 0))
    call check('a rank sums, and has the status of the others', all(stats(2:3) == QRFLOW_BAD_ARGUMENT) .and. results == 3)
    call check('a halo needs no room', stats(4) == QRFLOW_OK)
  end subroutine no_memory
end module section_cases

program sections
  use section_cases
  implicit none (type, external)
  integer :: n
  ! First, while malloc has nothing in store.
  if (.not. is_brief()) call no_memory()
  n = merge(30, 40000, is_brief())
  do layout = 1, size(layouts)
    results = 0
    call own_loop(merge(30, 100000, is_brief()), 14)
    call long_flow(n)
    call covariant(n)
    call one_call(n)
    call square(merge(5, 200, is_brief()))
    call ensemble(n/2)
  end do
  call wrong_shapes()
  call finish()
end program sections
