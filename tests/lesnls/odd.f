C     Odd calls to which the original gives a good answer. The figures
C     are the original's.
      PROGRAM ODD
      IMPLICIT NONE
      INCLUDE 'problem.inc'
      INTEGER K

      CALL FRESH(0, 210, 1D6, 1D6 + 20, 1D-12)
      Y(1:3) = (/ 0.7D0, 0D0, 0D0 /)
      CALL OTHER(1)
      CALL NEAR('steps below T0', APPLES(1), 0.3625431482D0, 1D-7)
      CALL NEAR('their count', DBLE(IPAR(13)), 13564D0, 136D0)

      CALL FRESH(1, 0, 0D0, 1D6, 1D-8)
      M = 2
      N = 2
      Y = 0
      CALL OTHER(2)
      CALL NEAR('loss of rank', APPLES(1), -1.999995357D0, 1D-8)
      CALL SAME('its steps', IPAR(13), 12)

      DO K = 0, 2
         CALL FRESH(0, K, 0D0, 1D3, 1D-8)
         M = 1
         N = 1
         IF (K .EQ. 0) IPAR(1) = 1
         DT = 1D0/16
         CALL OTHER(3)
         CALL NEAR('overflow', APPLES(1), 1D0, 1D-12)
      END DO

      CALL FRESH(0, 10, 0D0, 1D0, 1D-6)
      CALL START(0)
      IPAR(8) = 4
      CALL ENDS('to discrete', 86, 0.1097498613D0)
      CALL FRESH(4, 210, 0D0, 1D0, 1D-6)
      CALL START(0)
      IPAR(8) = 0
      CALL ENDS('from discrete', 69, 0.1097474954D0)

C     An earlier problem of the smaller size, backward, must not count.
      CALL FRESH(0, 10, 0D0, -1D0, 1D-6)
      CALL START(0)
      CALL FRESH(0, 10, 0D0, 1D0, 1D-6)
      M = 5
      CALL START(0)
      DO K = 1, 2
         CALL FRESH(0, 10, 0D0, 1D0, 1D-6)
         CALL ENDS('smaller M', 68, 0.1097489501D0)
         CALL FRESH(0, 10, 0D0, 1D0, 1D-6)
         M = 5
         CALL ENDS('and back', 68, 0.1097489501D0)
      END DO

      CALL FRESH(0, 10, 0D0, 1D0, 1D-6)
      IPAR(4) = 1
      X0(1:9) = 0
      X0(1:9:4) = (/ 1D160, 1D300, 1D0 /)
      CALL START(0)
      CALL ENDS('huge X0', 68, 0.1097489501D0)
      CALL FINISH
      END

      SUBROUTINE ENDS(WHAT, NSTEPS, FIRST)
      IMPLICIT NONE
      CHARACTER*(*), INTENT(IN) :: WHAT
      INTEGER, INTENT(IN) :: NSTEPS
      DOUBLE PRECISION, INTENT(IN) :: FIRST
      INCLUDE 'problem.inc'
      CALL GO(0)
      CALL SAME(WHAT, IPAR(13), NSTEPS)
      CALL NEAR(WHAT, APPLES(1), FIRST, 1D-9)
      END

C     Model 1 is Chua's circuit, 2 a singular matrix, and 3 growth.
      SUBROUTINE OTHER(MODEL)
      IMPLICIT NONE
      INTEGER, INTENT(IN) :: MODEL
      INCLUDE 'problem.inc'
      EXTERNAL OTHERF, OTHERJ
      INARR(1) = MODEL
      CALL START(0)
      CALL LESNLS(OTHERF, OTHERJ, M, N, APPLES, T0, TE, DT, Y, X0, TOLT,
     &            TOLQ, TOLL, IPAR, FWORK, IFLAG, INARR, REARR)
      CALL SAME('IFLAG', IFLAG, 0)
      END

      SUBROUTINE OTHERF(M, Y, YDOT, INARR, REARR)
      IMPLICIT NONE
      INTEGER, INTENT(IN) :: M, INARR(1)
      DOUBLE PRECISION, INTENT(IN) :: Y(M), REARR(1)
      DOUBLE PRECISION, INTENT(OUT) :: YDOT(M)
      YDOT = Y
      IF (INARR(1) .EQ. 1) THEN
         YDOT(1) = 15.6D0*(Y(2) - 2*Y(1)/7
     &             + 3*(ABS(Y(1) + 1) - ABS(Y(1) - 1))/14)
         YDOT(2) = Y(1) - Y(2) + Y(3)
         YDOT(3) = -28*Y(2)
      END IF
      END

      SUBROUTINE OTHERJ(M, Y, DF, INARR, REARR)
      IMPLICIT NONE
      INTEGER, INTENT(IN) :: M, INARR(1)
      DOUBLE PRECISION, INTENT(IN) :: Y(M), REARR(1)
      DOUBLE PRECISION, INTENT(OUT) :: DF(M*M)
      DF = 1
      IF (INARR(1) .EQ. 2) DF = (/ -1, 1, 1, -1 /)
      IF (INARR(1) .EQ. 1) THEN
         DF = (/ 0, 1, 0, 0, -1, -28, 0, 1, 0 /)
         DF(1) = 15.6D0*MERGE(1, -2, ABS(Y(1)) .LT. 1)/7
         DF(4) = 15.6D0
      END IF
      END
