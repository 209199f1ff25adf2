! Finished members, kept so that a killed sweep loses none. Each rank appends to a file of its own.
! A journal is lines of one length: a heading that names the sweep, then one CSV row a member.
! A line cut short by a kill is ignored, and later overwritten.
module sweep_journal
  use, intrinsic :: iso_fortran_env, only: int64
  use sweep_output, only: output, open_output, put, close_output, replace_file
  use sweep_member, only: exponent_count
  implicit none (type, external)
  private
  public :: row_length, read_journals, open_journal, append_row, rows_on_disk, write_table

  integer, parameter :: row_length = 80 + 50*exponent_count, line_length = row_length + 1

contains

  function journal_name(table, rank) result(name)
    character(*), intent(in) :: table
    integer, intent(in) :: rank
    character(len(table) + 24) :: name
    write (name, '(a, ".journal.", i0)') table, rank
  end function journal_name

  ! The whole lines of a journal, or -1 if there is no such file. Only opening it makes NFS tell its true size.
  integer function whole_lines(table, rank)
    character(*), intent(in) :: table
    integer, intent(in) :: rank
    integer(int64) :: bytes
    integer :: unit, status
    whole_lines = -1
    open (newunit=unit, file=journal_name(table, rank), access='stream', action='read', status='old', iostat=status)
    if (status /= 0) return
    inquire (unit, size=bytes)
    close (unit)
    whole_lines = int(bytes/line_length)
  end function whole_lines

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
        if (i == 1 .and. line(:row_length) /= heading) then
          error stop 'sweep: the journals beside '//table//' belong to a sweep with other arguments'
        end if
        if (i == 1 .or. line(line_length:) /= new_line('a')) cycle
        read (line, *, iostat=status) member
        if (status == 0 .and. member >= 1 .and. member <= size(rows)) rows(member) = line(:row_length)
      end do
      close (unit)
    end do
  end subroutine read_journals

  subroutine open_journal(table, heading, rank, journal)
    character(*), intent(in) :: table, heading
    integer, intent(in) :: rank
    type(output), intent(out) :: journal
    integer :: lines
    lines = max(0, whole_lines(table, rank))
    call open_output(journal, trim(journal_name(table, rank)), int(lines, int64)*line_length)
    if (lines == 0) call append_row(journal, heading)
  end subroutine open_journal

  subroutine append_row(journal, text)
    type(output), intent(in) :: journal
    character(*), intent(in) :: text
    character(row_length) :: row
    row = text
    call put(journal, row)
  end subroutine append_row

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
  end function rows_on_disk

  ! The table appears whole or not at all.
  subroutine write_table(table, rows)
    character(*), intent(in) :: table
    character(row_length), intent(in) :: rows(:)
    type(output) :: new
    character(row_length) :: names
    integer :: i
    write (names, '(a, *(:, ",exponent_", i0, ",error_", i0))') 'member,parameter,status,time', (i, i, i=1, exponent_count)
    call open_output(new, table//'.new', 0_int64)
    call put(new, trim(names))
    do i = 1, size(rows)
      call put(new, trim(rows(i)))
    end do
    call close_output(new)
    call replace_file(table, table//'.new')
  end subroutine write_table
end module sweep_journal
