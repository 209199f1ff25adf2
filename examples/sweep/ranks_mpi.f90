! MPI ranks that share a file system. Only the main thread of each calls MPI.
module sweep_ranks
  use mpi_f08
  implicit none (type, external)
  private
  public :: join_ranks, wait_for_all_ranks, leave_ranks
contains
  subroutine join_ranks(rank, ranks)
    integer, intent(out) :: rank, ranks
    integer :: provided
    call mpi_init_thread(MPI_THREAD_FUNNELED, provided)
    call mpi_comm_rank(MPI_COMM_WORLD, rank)
    call mpi_comm_size(MPI_COMM_WORLD, ranks)
  end subroutine join_ranks

  subroutine wait_for_all_ranks()
    call mpi_barrier(MPI_COMM_WORLD)
  end subroutine wait_for_all_ranks

  subroutine leave_ranks()
    call mpi_finalize()
  end subroutine leave_ranks
end module sweep_ranks
