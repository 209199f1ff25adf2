! The six examples of Dieci and Van Vleck, with their exact answers.
module paper_problems
  use, intrinsic :: iso_c_binding, only: dp => c_double, c_int
  implicit none
  private
  public :: geta, exact_q, frank_eigenvalues

  ! The leading eight, which are well conditioned.
  real(dp), parameter :: frank_eigenvalues(8) = [77.983686087611_dp, 60.598415092666_dp, 47.777651748624_dp, &
      37.566711977252_dp, 29.202131348715_dp, 22.285576978892_dp, 16.577191321479_dp, 11.919252116769_dp]

  ! Q(1) of Example 3, from a Taylor series in 120-digit arithmetic.
  real(dp), parameter :: example_3_q(4, 4) = reshape([ &
      7.44757689865652e-5_dp, 0.446777933797348_dp, 0.000744757689865652_dp, 0.894644576164812_dp, &
      -0.0834089542625058_dp, 0.488117910641792_dp, -0.834089542625058_dp, -0.243060664326929_dp, &
      -0.430112995419807_dp, -0.692936800875472_dp, -0.463466340375863_dp, 0.346468400438008_dp, &
      0.898913651010594_dp, -0.286302240953385_dp, -0.299153859340154_dp, 0.143151120476805_dp], [4, 4])

contains

  pure function rotation(angle) result(q)
    real(dp), intent(in) :: angle
    real(dp) :: q(2, 2)
    q(:, 1) = [cos(angle), sin(angle)]
    q(:, 2) = [-q(2, 1), q(1, 1)]
  end function

  pure real(dp) function example_2_angle(t)
    real(dp), intent(in) :: t
    example_2_angle = 100*(exp(-min(100*t, 500.0_dp)) + 100*sin(t) - cos(t))/10001
  end function

  ! Examples 1 to 4 from X = I; Example 3 only at t = 1.
  pure subroutine exact_q(example, t, q)
    integer, intent(in) :: example
    real(dp), intent(in) :: t
    real(dp), intent(out) :: q(:, :)
    select case (example)
    case (1)
      q = rotation(100*t)
    case (2)
      q = rotation(example_2_angle(t))
    case (3)
      q = example_3_q
    case default
      q = 0
      q(1:2, 1:2) = rotation(-t)
      q(3:4, 3:4) = q(1:2, 1:2)
      q(2:3, :) = matmul(rotation(-sqrt(2.0_dp)*t), q(2:3, :))
    end select
  end subroutine

  ! inarr(1) is the number of the example.
  subroutine geta(n, t, a, inarr, rearr) bind(c)
    integer(c_int), intent(in) :: n
    real(dp), intent(in) :: t
    real(dp), intent(inout) :: a(n, n), rearr(*)
    integer(c_int), intent(inout) :: inarr(*)
    real(dp) :: d(4), q(4, 4), q_times_d(4, 4)
    integer :: i, j
    select case (inarr(1))
    case (1)
      a(:, 1) = 100*[cos(200*t), sin(200*t) + 1]
      a(:, 2) = [a(2, 1) - 200, -a(1, 1)]
    case (2)
      a(1, 2) = 100*(example_2_angle(t) - sin(t))
      a(2, 1) = -a(1, 2)
    case (3)
      a(1, 3) = 1
      a(2, :) = [50*t, 0.0_dp, 1.0_dp, 0.5_dp]
      a(3, 1) = 100
      a(4, 2:) = [100.0_dp, 100.0_dp, -50*t]
    case (4)
      ! A = Q D Q^T + Q' Q^T. The outer rotations swap pairs of columns, and the inner one adds a constant.
      d = [1.0_dp, cos(t), -0.5_dp/sqrt(t + 1), -10.0_dp]
      call exact_q(4, t, q)
      do j = 1, 3, 2
        q_times_d(:, j) = d(j)*q(:, j) - q(:, j + 1)
        q_times_d(:, j + 1) = d(j + 1)*q(:, j + 1) + q(:, j)
      end do
      a = matmul(q_times_d, transpose(q))
      a(2, 3) = a(2, 3) + sqrt(2.0_dp)
      a(3, 2) = a(3, 2) - sqrt(2.0_dp)
    case (5)
      d = [-0.5_dp/sqrt(t + 1), -10.0_dp, cos(t), 1.0_dp]
      do j = 1, 4
        a(j, j) = d(j)
      end do
    case default
      do j = 1, n
        do i = 1, min(j + 1, n)
          a(i, j) = n + 1 - max(i, j)
        end do
      end do
    end select
  end subroutine
end module
