! One process. ranks_mpi.f90 has the same interface.
module sweep_ranks
  implicit none (type, external)
  public
contains
  subroutine join_ranks(rank, ranks)
    integer, intent(out) :: rank, ranks
    rank = 0
    ranks = 1
  end subroutine join_ranks

  subroutine wait_for_all_ranks()
  end subroutine wait_for_all_ranks

  subroutine leave_ranks()
  end subroutine leave_ranks
end module sweep_ranks
