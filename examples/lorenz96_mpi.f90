! Lorenz-96 with F = 8 on a ring of MPI ranks, with its own Runge-Kutta step and halo exchange.
!     mpiexec -n RANKS lorenz96_mpi N P TRANSIENT DURATION
! It prints each exponent with its error, and then what a push cost.
module ring
  use, intrinsic :: iso_fortran_env, only: dp => real64
  use mpi_f08
  implicit none (type, external)
  private
  public :: runge_kutta_step, sum_over_ranks, sums

  integer, protected :: sums = 0

contains

  ! Each column has two rows of halo before this rank's own, and one after.
  subroutine exchange_halos(z)
    real(dp), intent(inout) :: z(-1:, 0:)
    real(dp) :: last(2, size(z, 2)), first(size(z, 2))
    integer :: rank, ranks, left, right, rows
    call mpi_comm_rank(MPI_COMM_WORLD, rank)
    call mpi_comm_size(MPI_COMM_WORLD, ranks)
    left = modulo(rank - 1, ranks)
    right = modulo(rank + 1, ranks)
    rows = size(z, 1) - 3
    last = z(rows - 1:rows, :)
    first = z(1, :)
    call mpi_sendrecv_replace(last, size(last), MPI_DOUBLE_PRECISION, right, 0, left, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE)
    call mpi_sendrecv_replace(first, size(first), MPI_DOUBLE_PRECISION, left, 1, right, 1, MPI_COMM_WORLD, MPI_STATUS_IGNORE)
    z(-1:0, :) = last
    z(rows + 1, :) = first
  end subroutine exchange_halos

  ! Column 0 is the state, and the others are its tangents.
  subroutine slopes(z, d)
    real(dp), intent(inout), contiguous :: z(-1:, 0:), d(-1:, 0:)
    integer :: i, j
    call exchange_halos(z)
    do i = 1, size(z, 1) - 3
      d(i, 0) = (z(i + 1, 0) - z(i - 2, 0))*z(i - 1, 0) - z(i, 0) + 8
    end do
    do j = 1, ubound(z, 2)
      do i = 1, size(z, 1) - 3
        d(i, j) = (z(i + 1, j) - z(i - 2, j))*z(i - 1, 0) + (z(i + 1, 0) - z(i - 2, 0))*z(i - 1, j) - z(i, j)
      end do
    end do
  end subroutine slopes

  subroutine runge_kutta_step(z, h, start, stage, d)
    real(dp), intent(inout), contiguous :: z(:, :), start(:, :), stage(:, :), d(:, :)
    real(dp), intent(in) :: h
    real(dp), parameter :: weights(4) = [1, 2, 2, 1]/6.0_dp, nodes(3) = [0.5_dp, 0.5_dp, 1.0_dp]
    integer :: k
    start = z
    stage = z
    do k = 1, 4
      call slopes(stage, d)
      z = z + h*weights(k)*d
      if (k < 4) stage = start + h*nodes(min(k, 3))*d
    end do
  end subroutine runge_kutta_step

  ! The library's only link to the other ranks.
  subroutine sum_over_ranks(values, data)
    real(dp), intent(inout), contiguous :: values(:)
    class(*), intent(inout) :: data
    call mpi_allreduce(MPI_IN_PLACE, values, size(values), MPI_DOUBLE_PRECISION, MPI_SUM, MPI_COMM_WORLD)
    sums = sums + 1
  end subroutine sum_over_ranks
end module ring

program lorenz96_mpi
  use mpi_f08
  use qrflow, dp => c_double
  use ring
  implicit none (type, external)
  real(dp), parameter :: h = 0.01_dp
  integer, parameter :: steps_a_push = 10
  type(qrflow_solver) :: solver
  real(dp), allocatable :: z(:, :), start(:, :), stage(:, :), d(:, :), exponents(:), errors(:)
  real(dp) :: stepping, pushing, clock
  integer(c_int64_t) :: first_row
  integer :: n, p, rank, ranks, rows, i, transient, pushes, number, sums_at_start

  call mpi_init()
  call mpi_comm_rank(MPI_COMM_WORLD, rank)
  call mpi_comm_size(MPI_COMM_WORLD, ranks)
  if (command_argument_count() /= 4) error stop 'usage: lorenz96_mpi N P TRANSIENT DURATION'
  n = nint(argument(1))
  p = nint(argument(2))
  transient = nint(argument(3)/(steps_a_push*h))
  pushes = transient + nint(argument(4)/(steps_a_push*h))
  first_row = int(n, c_int64_t)*rank/ranks
  rows = int(int(n, c_int64_t)*(rank + 1)/ranks - first_row)
  allocate (z(-1:rows + 1, 0:p), exponents(p), errors(p), source=0.0_dp)
  allocate (start, stage, d, source=z)
  do i = 1, rows
    z(i, 0) = 4 + 4*sin(real(first_row + i, dp)**2)
  end do

  call solver%init(rows, p)
  call solver%set_distributed(first_row, sum_over_ranks)
  call solver%start_external(0.0_dp, z(1:rows, 1:), fill=.true.)
  stepping = 0
  pushing = 0
  sums_at_start = sums
  do number = 1, pushes
    clock = mpi_wtime()
    do i = 1, steps_a_push
      call runge_kutta_step(z, h, start, stage, d)
    end do
    stepping = stepping + mpi_wtime() - clock
    clock = mpi_wtime()
    call solver%push(number*steps_a_push*h, z(1:rows, 1:))
    pushing = pushing + mpi_wtime() - clock
    if (number == transient) call solver%reset_averages()
  end do
  call solver%get_exponents(exponents, errors)

  if (rank == 0) then
    print '(f19.14, es10.2)', (exponents(i), errors(i), i=1, p)
    print '(a, i0, a, f0.1, a, f0.1, a, f0.2, a)', '# ', ranks, ' ranks: ', 1e3*stepping/pushes, ' ms of stepping, then ', &
        1e3*pushing/pushes, ' ms and ', real(sums - sums_at_start)/pushes, ' sums for a push'
  end if
  call mpi_finalize()

contains

  real(dp) function argument(position)
    integer, intent(in) :: position
    character(64) :: word
    call get_command_argument(position, word)
    read (word, *) argument
  end function argument
end program lorenz96_mpi
