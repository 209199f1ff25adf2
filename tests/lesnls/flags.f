C     Every IFLAG, their order, and the deliberate differences.
      PROGRAM FLAGS
      IMPLICIT NONE
      CALL NANS
      CALL BADINI
      CALL BADNEW
      CALL MENDED
      CALL MODES
      CALL FINISH
      END

C     The checks themselves must fail on a NaN in any argument.
      SUBROUTINE NANS
      USE, INTRINSIC :: IEEE_ARITHMETIC
      IMPLICIT NONE
      DOUBLE PRECISION X(3)
      INTEGER K
      LOGICAL, EXTERNAL :: WITHIN
      DO K = 1, 3
         X = 1
         X(K) = IEEE_VALUE(0D0, IEEE_QUIET_NAN)
         CALL SAME('NaN', MERGE(1, 0, WITHIN(X(1), X(2), X(3))), 0)
      END DO
      END

C     All is wrong at first, and each repair uncovers the next flag.
      SUBROUTINE BADINI
      IMPLICIT NONE
      INCLUDE 'problem.inc'
      CALL FRESH(9, 0, 0D0, 0D0, 1D-8)
      M = 0
      N = 4
      IPAR(3:5) = (/ 0, 5, 233 /)
      CALL START(9)
      M = 3
      CALL START(7)
      N = 3
      CALL START(2)
      IPAR(3) = 1
      CALL START(1)
      CALL SAME('IPAR(4)', IPAR(4), 0)
      CALL SAME('IPAR(8) not yet', IPAR(8), 9)
      IPAR(5) = 234
      CALL START(4)
      CALL SAME('IPAR(8)', IPAR(8), 0)
      END

      SUBROUTINE BADNEW
      IMPLICIT NONE
      INCLUDE 'problem.inc'
      CALL FRESH(4, 21, 0D0, 1D0, 1D0)
      CALL START(0)
      TE = 0
      CALL GO(4)
      TE = -1
      CALL GO(6)
      TE = 1
      IPAR(1) = 1
      DT = -1
      CALL GO(6)
      DT = 1D-14
      CALL GO(5)
      IPAR(1) = 2
      CALL GO(13)
      CALL SAME('IPAR(1)', IPAR(1), 0)
      IPAR(9:10) = (/ 1, 1 /)
      CALL GO(13)
      IPAR(8) = 0
      CALL SOLVE(12)
      IPAR(9) = 0
      CALL GO(3)
      TOLL = 1D-2
      IPAR(4) = 1
      X0(1:9) = (/ 2, 0, 0, 4, 0, 0, 0, 0, 1 /)
      CALL GO(8)
      CALL NEAR('X0 kept', X0(4), 4D0, 0D0)
      CALL SAME('still a new call', IPAR(3), 1)
      IPAR(6) = 1
      CALL GO(11)
      CALL SAME('no longer new', IPAR(3), 0)

      CALL FRESH(0, 0, 0D0, 1D-14, 1D-8)
      CALL SOLVE(5)

      CALL FRESH(3, 0, 0D0, 9D0, 0D0)
C     At y = 0 the third column decays at the rate 8/3, so the hybrid
C     stage X + h J X/3 loses it exactly when h = 9/8.
      Y = 0
      IPAR(1) = 1
      DT = 1.125D0
      CALL SOLVE(10)
      END

      SUBROUTINE MENDED
      USE, INTRINSIC :: IEEE_ARITHMETIC
      IMPLICIT NONE
      INCLUDE 'problem.inc'
      DOUBLE PRECISION STARTS(3), ENDS(3), SAVED
      INTEGER K, J
      DATA STARTS /-2D0, -2D0, 2D0/, ENDS /-1D0, 1D0, 1.9D0/
      DO K = 1, 3
         CALL FRESH(0, 210, STARTS(K), ENDS(K), 1D-8)
         CALL SOLVE(0)
         CALL NEAR('reaches TE', T0, ENDS(K), 0D0)
         CALL NEAR('trace', SUM(APPLES(1:3)), -41D0/3, 1D-9)
      END DO

      CALL FRESH(4, 10, 0D0, -0.2D0, 1D-11)
      CALL SOLVE(0)
      CALL NEAR('goes backward', T0, -0.2D0, 0D0)
      TE = 0
      IPAR(3) = 1
      CALL SOLVE(0)
      CALL NEAR('and returns', Y(1), 1D0, 1D-8)

      CALL FRESH(0, 0, 0D0, 1D0, 0D0)
      IPAR(1) = 1
      DT = 0.03D0
      CALL SOLVE(0)
      CALL NEAR('no overshoot', T0, 1D0, 0D0)
      CALL NEAR('DT kept', DT, 0.03D0, 0D0)
      CALL SAME('fixed steps', IPAR(13), 34)

      DO K = 0, 5
         DO J = 0, 1
            CALL FRESH(K, 0, 0D0, 1D0, 1D-8)
            IPAR(1) = J
            REARR = (/ 5D0, IEEE_VALUE(0D0, IEEE_QUIET_NAN) /)
            CALL SOLVE(14)
            CALL NEAR('last good state', Y(1), 4.7D0, 0.3D0 + 1D-12)
            CALL NEAR('its trace', SUM(APPLES(1:3)), -41D0/3, 1D-2)
            REARR(1) = 1D300
            CALL GO(0)
            CALL NEAR('goes on', APPLES(1), 0.1097473D0, 1D-4)
         END DO
      END DO

      SAVED = DT
      IPAR(11) = 1
      J = IPAR(13)
      CALL GO(0)
      CALL SAME('already there', IPAR(11), 0)
      CALL SAME('no step', IPAR(13), J)
      CALL NEAR('DT unchanged', DT, SAVED, 0D0)
      TE = 0.5D0
      CALL GO(6)
      END

      SUBROUTINE MODES
      IMPLICIT NONE
      INCLUDE 'problem.inc'
      DOUBLE PRECISION WHOLE
      INTEGER K, NCALLS
      DO K = 0, 5
         CALL FRESH(K, 10, 0D0, 1D0, 1D-4)
         CALL SOLVE(0)
         WHOLE = APPLES(1)
         CALL FRESH(K, 10, 0D0, 1D0, 1D-4)
         IPAR(2) = 1
         CALL START(0)
         DO NCALLS = 1, 1000
            CALL GO(0)
            IF (IPAR(11) .EQ. 0) EXIT
         END DO
         CALL SAME('one step a call', IPAR(13), NCALLS)
         CALL NEAR('the same steps', APPLES(1), WHOLE, 0D0)
      END DO

C     A transient by the trajectory alone, then a restart.
      CALL FRESH(0, 0, 0D0, 1D0, 1D-10)
      IPAR(6) = 1
      APPLES = 7
      X0 = 7
      CALL SOLVE(0)
      CALL SAME('no Jacobian', INARR(2), 0)
      CALL NEAR('untouched', APPLES(1) + X0(1), 14D0, 0D0)
      CALL NEAR('trajectory', Y(3), 29.3623253373682D0, 1D-8)
      IPAR(6) = 0
      IPAR(3) = 1
      TE = 1.5D0
      CALL GO(0)
      CALL NEAR('new average', SUM(APPLES(1:3)), -41D0/3, 1D-9)

C     A step shortened to reach TE must not shrink the next one.
      TE = TE + 1D-9
      CALL GO(0)
      IPAR(2) = 1
      TE = 2
      CALL GO(0)
      CALL NEAR('saved step', T0, 1.506D0, 0.005D0)
      END
