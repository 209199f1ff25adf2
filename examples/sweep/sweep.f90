! Lyapunov exponents over a range of a parameter, on OpenMP threads and MPI ranks.
!     sweep TABLE.csv [MEMBERS [DURATION]]
! Members do not depend on each other, so the table does not depend on how they are shared out.
! Run the same command again to resume.
program sweep
  use, intrinsic :: iso_fortran_env, only: dp => real64, error_unit
  use qrflow, only: QRFLOW_OK, QRFLOW_UNVERIFIED
  use sweep_journal
  use sweep_member
  use sweep_output, only: output, close_output
  use sweep_ranks
  implicit none (type, external)

  character(4096) :: table
  character(row_length) :: heading
  character(row_length), allocatable :: rows(:)
  integer, allocatable :: pending(:)
  integer :: members, rank, ranks, batch, i
  type(output) :: journal
  real(dp) :: duration

  call read_arguments()
  call join_ranks(rank, ranks)
  write (heading, '(a, i0, a, g0)') 'sweep of ', members, ' members over ', duration
  allocate (rows(members))
  call read_journals(trim(table), heading, rows)
  pending = pack([(i, i=1, members)], rows == '')
  if (rank == 0) write (error_unit, '(i0, a, i0, a)') members - size(pending), ' of ', members, ' members were finished'
  ! All ranks must see the same pending members, and all journals must exist before any has a row.
  call wait_for_all_ranks()
  call open_journal(trim(table), heading, rank, journal)
  call wait_for_all_ranks()

  ! A batch fills the vector lanes of one ensemble call, and is what a kill can interrupt.
  pending = pending(1 + rank::ranks)
  batch = merge(16, 64, size(pending) < 4096)
  !$omp parallel do schedule(dynamic)
  do i = 1, size(pending), batch
    call finish_members(pending(i:min(i + batch - 1, size(pending))))
  end do
  call close_output(journal)

  call wait_for_all_ranks()
  if (rank == 0) then
    call read_journals(trim(table), heading, rows)
    if (any(rows == '')) error stop 'sweep: some rows are missing; do all ranks share the folder?'
    call write_table(trim(table), rows)
    write (error_unit, '(a, i0, a, i0, 2a)') achar(13), members, ' of ', members, ' members are in ', trim(table)
  end if
  call leave_ranks()
  deallocate (rows, pending)

contains

  subroutine read_arguments()
    character(64) :: word
    integer :: status
    logical :: is_valid
    members = 400
    duration = 5000
    status = 0
    call get_command_argument(1, table)
    ! List-directed input stops at a comma, a blank or a slash, and takes a star for a repeat count.
    call get_command_argument(2, word)
    if (word /= '') read (word, *, iostat=status) members
    is_valid = status == 0 .and. verify(trim(adjustl(word)), '+0123456789') == 0
    call get_command_argument(3, word)
    if (word /= '') read (word, *, iostat=status) duration
    is_valid = is_valid .and. status == 0 .and. verify(trim(adjustl(word)), '+-.0123456789eEdD') == 0
    if (is_valid .and. table /= '' .and. members > 0 .and. duration > 0 .and. duration <= huge(duration)) return
    write (error_unit, '(a)') 'usage: sweep TABLE.csv [MEMBERS [DURATION]], with two positive numbers such as 400 and 5e3'
    stop 2, quiet=.true.
  end subroutine read_arguments

  subroutine finish_members(numbers)
    integer, intent(in) :: numbers(:)
    character(row_length) :: row
    real(dp), dimension(size(numbers)) :: parameters, reached
    real(dp), dimension(exponent_count, size(numbers)) :: exponents, errors
    integer :: statuses(size(numbers)), j, k
    call compute_members(numbers, members, duration, parameters, statuses, reached, exponents, errors)
    !$omp critical
    do k = 1, size(numbers)
      write (row, '(i0, ",", g0, ",", i0, ",", g0)') numbers(k), parameters(k), statuses(k), reached(k)
      if (statuses(k) == QRFLOW_OK .or. statuses(k) == QRFLOW_UNVERIFIED) then
        write (row(len_trim(row) + 1:), '(*(:, ",", g0, ",", es0.2))') (exponents(j, k), errors(j, k), j=1, exponent_count)
      else
        row = trim(row)//repeat(',', 2*exponent_count)
      end if
      call append_row(journal, row)
    end do
    if (rank == 0) write (error_unit, '(a, i0, a, i0)', advance='no') achar(13), rows_on_disk(trim(table)), ' of ', members
    !$omp end critical
  end subroutine finish_members
end program sweep
