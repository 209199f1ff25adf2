! Part of qrflow.f90, which includes it: checking arguments and reporting failures.

  ! A default integer may have 64 bits. One that is out of range stays so.
  recursive pure integer(c_int) function c_size(count)
    integer, intent(in) :: count
    c_size = int(max(-1_c_int64_t - huge(c_size), min(int(count, c_int64_t), int(huge(c_size), c_int64_t))), c_int)
  end function c_size

  ! Reports the status of a call on the solver's handle.
  recursive subroutine conclude(self, status, stat, errmsg)
    class(qrflow_solver), intent(in) :: self
    integer(c_int), intent(in) :: status
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    if (associated(bridge_of(self))) then
      call report(status, stat, errmsg)
    else if (allocated(self%own)) then
      call report(QRFLOW_BAD_ARGUMENT, stat, errmsg, 'this solver is a copy, which holds no run: call init on it')
    else
      call report(QRFLOW_BAD_ARGUMENT, stat, errmsg, 'this solver has not been initialised: call init on it')
    end if
  end subroutine conclude

  recursive subroutine report(status, stat, errmsg, text)
    integer(c_int), intent(in) :: status
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    character(*), intent(in), optional :: text
    character(1032) :: message
    if (status == no_room .or. status == no_room_on_rank) then
      call report(merge(QRFLOW_OUT_OF_MEMORY, QRFLOW_BAD_ARGUMENT, status == no_room), stat, errmsg, &
          'there is not enough memory for a contiguous copy of an argument')
      return
    end if
    if (present(stat)) stat = status
    if (status == QRFLOW_OK) return
    message = qrflow_string(qrflow_last_error())
    if (present(text)) message = text
    if (present(errmsg)) errmsg = message
    message = 'qrflow: '//message(:1024)
    if (.not. present(stat)) error stop message(:len_trim(message))
  end subroutine report

  recursive logical function refused(condition, text, stat, errmsg)
    logical, intent(in) :: condition
    character(*), intent(in) :: text
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    refused = condition
    if (refused) call report(QRFLOW_BAD_ARGUMENT, stat, errmsg, text)
  end function refused

  recursive logical function misfit(name, found, wanted, stat, errmsg)
    character(*), intent(in) :: name
    integer, intent(in) :: found(:), wanted(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    character(40) :: shapes(2)
    ! Where the solver's shape cannot be read, the call itself fails and says why.
    misfit = any(found /= wanted) .and. wanted(1) /= 0
    if (.not. misfit) return
    write (shapes(1), '(i0, :, " by ", i0)') found
    write (shapes(2), '(i0, :, " by ", i0)') wanted
    call report(QRFLOW_BAD_ARGUMENT, stat, errmsg, &
        name//' has the shape '//trim(shapes(1))//', but must have '//trim(shapes(2)))
  end function misfit
