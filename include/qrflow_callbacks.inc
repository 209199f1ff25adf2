! Part of qrflow.f90, which includes it: the C callbacks, which call the user's.

  ! The length of y in a callback.
  recursive pure integer(c_int) function state_of(bridge, n)
    type(callbacks), intent(in) :: bridge
    integer(c_int), intent(in) :: n
    state_of = merge(n, 0_c_int, associated(bridge%field))
  end function state_of

  ! The C callbacks. An empty name keeps them out of the program's global names.

  recursive integer(c_int) function call_field(n, t, y, dydt, user) bind(c, name='')
    integer(c_int), value :: n
    real(c_double), value :: t
    real(c_double), intent(in) :: y(n)
    real(c_double), intent(inout) :: dydt(n)
    type(c_ptr), value :: user
    type(callbacks), pointer :: bridge
    call c_f_pointer(user, bridge)
    call bridge%field(t, y, dydt, bridge%data)
    call_field = 0
  end function call_field

  recursive integer(c_int) function call_matrix(n, t, y, a, user) bind(c, name='')
    integer(c_int), value :: n
    real(c_double), value :: t
    real(c_double), intent(in) :: y(*)
    real(c_double), intent(inout) :: a(n, n)
    type(c_ptr), value :: user
    type(callbacks), pointer :: bridge
    call c_f_pointer(user, bridge)
    call bridge%matrix(t, y(:state_of(bridge, n)), a, bridge%data)
    call_matrix = 0
  end function call_matrix

  recursive integer(c_int) function call_apply(n, k, t, y, x, ax, user) bind(c, name='')
    integer(c_int), value :: n, k
    real(c_double), value :: t
    real(c_double), intent(in) :: y(*), x(n, k)
    real(c_double), intent(inout) :: ax(n, k)
    type(c_ptr), value :: user
    type(callbacks), pointer :: bridge
    call c_f_pointer(user, bridge)
    call bridge%apply(t, y(:state_of(bridge, n)), x, ax, bridge%data)
    call_apply = 0
  end function call_apply

  recursive integer(c_int) function call_events(n, m, t, y, g, user) bind(c, name='')
    integer(c_int), value :: n, m
    real(c_double), value :: t
    real(c_double), intent(in) :: y(n)
    real(c_double), intent(inout) :: g(m)
    type(c_ptr), value :: user
    type(callbacks), pointer :: bridge
    call c_f_pointer(user, bridge)
    call bridge%events(t, y, g, bridge%data)
    call_events = 0
  end function call_events

  recursive integer(c_int) function call_reset(n, event, t, y, after, user) bind(c, name='')
    integer(c_int), value :: n, event
    real(c_double), value :: t
    real(c_double), intent(in) :: y(n)
    real(c_double), intent(inout) :: after(n)
    type(c_ptr), value :: user
    type(callbacks), pointer :: bridge
    call c_f_pointer(user, bridge)
    call bridge%reset(int(event) + 1, t, y, after, bridge%data)
    call_reset = 0
  end function call_reset

  recursive integer(c_int) function call_observer(s, t, user) bind(c, name='')
    type(c_ptr), value :: s, user
    real(c_double), value :: t
    type(callbacks), pointer :: bridge
    logical :: halt
    call c_f_pointer(user, bridge)
    halt = .not. c_associated(s, bridge%handle)
    bridge%observing = .true.
    call bridge%observer(bridge%solver, t, halt, bridge%data)
    bridge%observing = .false.
    call_observer = merge(1_c_int, 0_c_int, halt)
  end function call_observer

  recursive integer(c_int) function call_sum(count, values, user) bind(c, name='')
    integer(c_int), value :: count
    real(c_double), intent(inout) :: values(count)
    type(c_ptr), value :: user
    type(callbacks), pointer :: bridge
    call c_f_pointer(user, bridge)
    call bridge%sum(values, bridge%data)
    call_sum = 0
  end function call_sum

  recursive integer(c_int) function call_forcing(n, t, y, f, user) bind(c, name='')
    integer(c_int), value :: n
    real(c_double), value :: t
    real(c_double), intent(in) :: y(n)
    real(c_double), intent(inout) :: f(n)
    type(c_ptr), value :: user
    type(callbacks), pointer :: bridge
    call c_f_pointer(user, bridge)
    call bridge%forcing(t, y(:0), f, bridge%data)
    call_forcing = 0
  end function call_forcing

  ! C gives a complex array as reals, and no y.

  recursive integer(c_int) function call_complex_matrix(n, t, y, a, user) bind(c, name='')
    integer(c_int), value :: n
    real(c_double), value :: t
    real(c_double), intent(in) :: y(*)
    real(c_double), intent(inout) :: a(n, n)
    type(c_ptr), value :: user
    type(callbacks), pointer :: bridge
    complex(c_double), pointer :: whole(:, :)
    call c_f_pointer(user, bridge)
    call c_f_pointer(first_of(a), whole, [n, n])
    call bridge%complex_matrix(t, whole, bridge%data)
    call_complex_matrix = size(y(:0), kind=c_int)
  end function call_complex_matrix

  recursive integer(c_int) function call_complex_apply(n, k, t, y, x, ax, user) bind(c, name='')
    integer(c_int), value :: n, k
    real(c_double), value :: t
    real(c_double), intent(in) :: y(*), x(n, k)
    real(c_double), intent(inout) :: ax(n, k)
    type(c_ptr), value :: user
    type(callbacks), pointer :: bridge
    complex(c_double), pointer :: columns(:, :), products(:, :)
    call c_f_pointer(user, bridge)
    call c_f_pointer(first_of(x), columns, [n, k])
    call c_f_pointer(first_of(ax), products, [n, k])
    call bridge%complex_apply(t, columns, products, bridge%data)
    call_complex_apply = size(y(:0), kind=c_int)
  end function call_complex_apply

  ! The arguments of a callback cannot be targets, as its interface has none.
  recursive type(c_ptr) function first_of(x)
    real(c_double), intent(in), target :: x(*)
    first_of = c_loc(x)
  end function first_of
