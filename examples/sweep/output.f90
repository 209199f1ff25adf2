! Writing through the C library, because gfortran's own output can fail on a full disk without a word.
module sweep_output
  use, intrinsic :: iso_c_binding, only: c_char, c_int, c_int64_t, c_long, c_null_char, c_ptr, c_size_t, c_associated
  implicit none (type, external)
  private
  public :: output, open_output, put, close_output, replace_file

  type :: output
    type(c_ptr) :: stream
    character(:), allocatable :: name
  end type output

  interface
    type(c_ptr) function fopen(name, mode) bind(c)
      import
      implicit none (type, external)
      character(kind=c_char), intent(in) :: name(*), mode(*)
    end function fopen
    integer(c_int) function seek(stream, offset, whence) bind(c, name='fseek')
      import
      implicit none (type, external)
      type(c_ptr), value :: stream
      integer(c_long), value :: offset
      integer(c_int), value :: whence
    end function seek
    integer(c_size_t) function fwrite(text, size, count, stream) bind(c)
      import
      implicit none (type, external)
      character(kind=c_char), intent(in) :: text(*)
      integer(c_size_t), value :: size, count
      type(c_ptr), value :: stream
    end function fwrite
    integer(c_int) function fflush(stream) bind(c)
      import
      implicit none (type, external)
      type(c_ptr), value :: stream
    end function fflush
    integer(c_int) function fsync(descriptor) bind(c)
      import
      implicit none (type, external)
      integer(c_int), value :: descriptor
    end function fsync
    integer(c_int) function rename_file(old, new) bind(c, name='rename')
      import
      implicit none (type, external)
      character(kind=c_char), intent(in) :: old(*), new(*)
    end function rename_file
  end interface
  procedure(fflush), bind(c) :: fileno, fclose

contains

  subroutine require(holds, name)
    logical, intent(in) :: holds
    character(*), intent(in) :: name
    if (.not. holds) error stop 'sweep: cannot write '//name//'; is the disk full?'
  end subroutine require

  ! Opens a file to write after its first `kept` bytes.
  subroutine open_output(file, name, kept)
    type(output), intent(out) :: file
    character(*), intent(in) :: name
    integer(c_int64_t), intent(in) :: kept
    file%name = name
    file%stream = fopen(name//c_null_char, merge('r+', 'wb', kept > 0)//c_null_char)
    call require(c_associated(file%stream), name)
    call require(seek(file%stream, int(kept, c_long), 0_c_int) == 0, name)
  end subroutine open_output

  ! Writes a line, and hands it to the system.
  subroutine put(file, line)
    type(output), intent(in) :: file
    character(*), intent(in) :: line
    call require(fwrite(line//new_line('a'), len(line, c_size_t) + 1, 1_c_size_t, file%stream) == 1, file%name)
    call require(fflush(file%stream) == 0, file%name)
  end subroutine put

  subroutine close_output(file)
    type(output), intent(inout) :: file
    call require(fsync(fileno(file%stream)) == 0, file%name)
    call require(fclose(file%stream) == 0, file%name)
    deallocate (file%name)
  end subroutine close_output

  subroutine replace_file(old, new)
    character(*), intent(in) :: old, new
    call require(rename_file(new//c_null_char, old//c_null_char) == 0, old)
  end subroutine replace_file
end module sweep_output
