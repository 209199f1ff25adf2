! Part of qrflow_c.inc, which includes it.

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
  end function qrflow_string
