! The least stable mode of plane Poiseuille flow, as a zero of the Evans function of the Orr-Sommerfeld equation
!   (D**2 - alpha**2)**2 v = i alpha Re [(U - c)(D**2 - alpha**2) v - U'' v],   U = 1 - y**2.
module poiseuille
  use qrflow, dp => c_double
  implicit none (type, external)
  private
  public :: dp, wave_speed

  type :: mode
    real(dp) :: reynolds, alpha
    complex(dp) :: c
  end type mode
contains
  ! The variables are v, v', w = (D**2 - alpha**2) v and w'.
  subroutine matrix(y, a, data)
    real(dp), intent(in) :: y
    complex(dp), intent(inout) :: a(:, :)
    class(*), intent(inout) :: data
    select type (data)
    type is (mode)
      a(1, 2) = 1
      a(2, 1) = data%alpha**2
      a(2, 3) = 1
      a(3, 4) = 1
      a(4, 1) = cmplx(0, 2*data%alpha*data%reynolds, dp)
      a(4, 3) = data%alpha**2 + cmplx(0, data%alpha*data%reynolds, dp)*(1 - y**2 - data%c)
    class default
      error stop 'the data must be a mode'
    end select
  end subroutine matrix

  ! v and v' are 0 at the wall, and an even mode has v' = w' = 0 at the centre.
  complex(dp) function log_evans(wave)
    type(mode), intent(inout), target :: wave
    complex(dp), parameter :: wall(4, 2) = reshape([0, 0, 1, 0, 0, 0, 0, 1], [4, 2])
    complex(dp), parameter :: centre(4, 2) = reshape([1, 0, 0, 0, 0, 0, 1, 0], [4, 2])
    log_evans = 0
    call qrflow_evans_function(matrix, [-1.0_dp, -0.5_dp, 0.0_dp], wall, centre, log_evans, tol=1e-11_dp, data=wave)
  end function log_evans

  ! The secant method needs only ratios of the function, whose size is far past the range of doubles.
  complex(dp) function wave_speed(reynolds, alpha, guess) result(c)
    real(dp), intent(in) :: reynolds, alpha
    complex(dp), intent(in) :: guess
    type(mode), target :: wave
    complex(dp) :: step, last, present
    integer :: iteration
    wave = mode(reynolds, alpha, guess)
    last = log_evans(wave)
    step = 1e-4_dp
    do iteration = 1, 30
      wave%c = wave%c + step
      c = wave%c
      if (abs(step) < 1e-11_dp) return
      present = log_evans(wave)
      step = step/(exp(last - present) - 1)
      last = present
    end do
    error stop 'the secant method has not converged'
  end function wave_speed
end module poiseuille

program orr_sommerfeld
  use poiseuille, only: dp, wave_speed
  implicit none (type, external)
  real(dp), parameter :: reynolds(3) = [1e4_dp, 1e5_dp, 1e6_dp]
  complex(dp), parameter :: guesses(3) = [(0.24_dp, 0.0_dp), (0.146_dp, -0.015_dp), (0.067_dp, -0.014_dp)]
  ! The first is Orszag's (1971). The others are from Chebyshev collocation.
  complex(dp), parameter :: known(3) = [(0.23752649_dp, 0.00373967_dp), (0.14592479_dp, -0.01504204_dp), &
      (0.06659252_dp, -0.01398327_dp)]
  complex(dp) :: c
  integer :: k
  do k = 1, 3
    c = wave_speed(reynolds(k), 1.0_dp, guesses(k))
    print '("Re =", es8.1, ":  c = ", f10.8, sp, f12.8, "i")', reynolds(k), c
    if (.not. abs(c - known(k)) < 1e-8_dp) error stop 'that is not the known value'
  end do
end program orr_sommerfeld
