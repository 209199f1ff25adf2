! One process. ranks_mpi.f90 has the same interface.
module sweep_ranks
  implicit none
contains
  subroutine join_ranks(rank, ranks)
    integer, intent(out) :: rank, ranks
    rank = 0
    ranks = 1
  end subroutine

  subroutine wait_for_all_ranks()
  end subroutine

  subroutine leave_ranks()
  end subroutine
end module
