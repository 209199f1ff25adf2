! Finished members, kept so that a killed sweep loses none. Each rank appends to a file of its own.
! A journal is lines of one length: a heading that names the sweep, then one CSV row a member.
! A line cut short by a kill is ignored, and later overwritten.
module sweep_journal
  use, intrinsic :: iso_c_binding, only: c_char, c_int, c_null_char
  use, intrinsic :: iso_fortran_env, only: int64
  use sweep_member, only: exponent_count
  implicit none
  private
  public :: row_length, read_journals, open_journal, append_row, rows_on_disk, write_table

  integer, parameter :: row_length = 80 + 50*exponent_count, line_length = row_length + 1

  interface
    integer(c_int) function rename_file(old, new) bind(c, name='rename')
      import
      character(kind=c_char), intent(in) :: old(*), new(*)
    end function
  end interface

contains

  function journal_name(table, rank) result(name)
    character(*), intent(in) :: table
    integer, intent(in) :: rank
    character(len(table) + 24) :: name
    write (name, '(a, ".journal.", i0)') table, rank
  end function

  ! The whole lines of a journal, or -1 if there is no such file.
  integer function whole_lines(table, rank)
    character(*), intent(in) :: table
    integer, intent(in) :: rank
    integer(int64) :: bytes
    inquire (file=journal_name(table, rank), size=bytes)
    whole_lines = merge(int(bytes/line_length), -1, bytes >= 0)
  end function

  ! Fills in the rows of all finished members, whichever ranks computed them, and blanks the others.
  subroutine read_journals(table, heading, rows)
    character(*), intent(in) :: table, heading
    character(row_length), intent(out) :: rows(:)
    character(line_length) :: line
    integer :: rank, lines, unit, i, member, status
    rows = ''
    do rank = 0, huge(rank) - 1
      lines = whole_lines(table, rank)
      if (lines < 0) exit
      open (newunit=unit, file=journal_name(table, rank), access='stream', action='read')
      do i = 1, lines
        read (unit) line
        if (i == 1 .and. line(:row_length) /= heading) &
            error stop 'sweep: the journals beside '//table//' belong to a sweep with other arguments'
        if (i == 1 .or. line(line_length:) /= new_line('a')) cycle
        read (line, *, iostat=status) member
        if (status == 0 .and. member >= 1 .and. member <= size(rows)) rows(member) = line(:row_length)
      end do
      close (unit)
    end do
  end subroutine

  subroutine open_journal(table, heading, rank, unit)
    character(*), intent(in) :: table, heading
    integer, intent(in) :: rank
    integer, intent(out) :: unit
    integer :: lines
    lines = max(0, whole_lines(table, rank))
    open (newunit=unit, file=journal_name(table, rank), access='stream', action='write')
    write (unit, pos=1 + int(lines, int64)*line_length)
    if (lines == 0) call append_row(unit, heading)
  end subroutine

  subroutine append_row(unit, text)
    integer, intent(in) :: unit
    character(*), intent(in) :: text
    character(row_length) :: row
    row = text
    write (unit) row//new_line('a')
    flush (unit)
  end subroutine

  ! The members finished so far, by all ranks.
  integer function rows_on_disk(table)
    character(*), intent(in) :: table
    integer :: rank, lines
    rows_on_disk = 0
    do rank = 0, huge(rank) - 1
      lines = whole_lines(table, rank)
      if (lines < 0) exit
      rows_on_disk = rows_on_disk + max(0, lines - 1)
    end do
  end function

  ! The table appears whole or not at all.
  subroutine write_table(table, rows)
    character(*), intent(in) :: table
    character(row_length), intent(in) :: rows(:)
    integer :: unit, i
    open (newunit=unit, file=table//'.new', status='replace', action='write')
    write (unit, '(a, *(:, ",exponent_", i0, ",error_", i0))') 'member,parameter,status,time', (i, i, i=1, exponent_count)
    write (unit, '(a)') (trim(rows(i)), i=1, size(rows))
    close (unit)
    if (rename_file(table//'.new'//c_null_char, table//c_null_char) /= 0) error stop 'sweep: cannot write '//table
  end subroutine
end module
