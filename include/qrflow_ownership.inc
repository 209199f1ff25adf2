! Part of qrflow.f90, which includes it: which solver owns a handle, and freeing it.

  recursive integer(c_intptr_t) function address_of(own)
    type(ownership), intent(in), target :: own
    address_of = transfer(c_loc(own%home), address_of)
  end function address_of

  ! Null unless the solver has been initialised, and is no copy.
  recursive function bridge_of(self) result(bridge)
    class(qrflow_solver), intent(in) :: self
    type(callbacks), pointer :: bridge
    bridge => null()
    if (.not. allocated(self%own)) return
    if (self%own%home /= address_of(self%own)) return
    if (self%own%bridge%home == self%own%home) bridge => self%own%bridge
  end function bridge_of

  recursive type(c_ptr) function handle_of(self)
    class(qrflow_solver), intent(in) :: self
    handle_of = c_null_ptr
    if (associated(bridge_of(self))) handle_of = self%own%bridge%handle
  end function handle_of

  ! Lets the observer of the coming call receive this solver.
  recursive subroutine lend(self)
    class(qrflow_solver), intent(inout), target :: self
    if (associated(bridge_of(self))) self%own%bridge%solver => self
  end subroutine lend

  ! Whether one of the solver's own callbacks is running.
  recursive logical function is_busy(bridge)
    type(callbacks), intent(in), pointer :: bridge
    is_busy = .false.
    if (.not. associated(bridge)) return
    is_busy = qrflow_get_shape(bridge%handle) /= QRFLOW_OK
    if (bridge%observing) is_busy = .true.
  end function is_busy

  ! Releases the memory now, as leaving scope would. From the solver's own callback it does nothing.
  recursive subroutine release(self)
    class(qrflow_solver), intent(inout) :: self
    if (is_busy(bridge_of(self)) .or. .not. allocated(self%own)) return
    deallocate (self%own)
  end subroutine release

  recursive subroutine let_go(own)
    type(ownership), intent(inout) :: own
    if (own%home /= address_of(own)) return
    if (own%bridge%home /= own%home) return
    if (is_busy(own%bridge)) return
    call qrflow_free(own%bridge%handle)
    own%bridge%home = 0
    own%home = 0
    deallocate (own%bridge)
  end subroutine let_go

  recursive subroutine refuse_copy(self, other)
    class(qrflow_solver), intent(inout) :: self
    type(qrflow_solver), intent(in) :: other
    if (associated(bridge_of(other))) error stop 'qrflow: a solver cannot be copied; save and load it instead'
    call self%free()
  end subroutine refuse_copy
