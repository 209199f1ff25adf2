C     A program with its own main loop: Lorenz-63 and its tangents, by
C     the midpoint rule. The lines marked NEW give it exponents.
      PROGRAM OWN
C     NEW
      USE QRFLOW
      IMPLICIT NONE
      TYPE(QRFLOW_SOLVER) S
      DOUBLE PRECISION Y(3, 0:3), HALF(3, 0:3), D(3, 0:3)
      DOUBLE PRECISION EXPO(3), ERRS(3)
      DOUBLE PRECISION, PARAMETER :: H = 1D-3
      INTEGER I

      Y(:, 0) = (/ 10D0, 10D0, 5D0 /)
C     NEW
      CALL S%INIT(3, 3)
      CALL S%START_EXTERNAL(0D0, Y(:, 1:), FILL=.TRUE.)
      DO I = 1, 3000000
         CALL SLOPES(Y, D)
         HALF = Y + H/2*D
         CALL SLOPES(HALF, D)
         Y = Y + H*D
C        NEW
         IF (MOD(I, 200) .EQ. 0) CALL S%PUSH(I*H, Y(:, 1:))
         IF (I .EQ. 50000) CALL S%RESET_AVERAGES()
      END DO
C     NEW
      CALL S%GET_EXPONENTS(EXPO, ERRS)
      PRINT '(3F9.4, A, F7.4)', EXPO, ' +-', ERRS(1)
      IF (.NOT. ABS(EXPO(1) - 0.9056D0) .LE. 0.015D0) STOP 1
      IF (.NOT. ABS(EXPO(3) + 14.5723D0) .LE. 0.015D0) STOP 2
      END

C     Column 0 is the state, and the others are tangents.
      SUBROUTINE SLOPES(Y, D)
      IMPLICIT NONE
      DOUBLE PRECISION, INTENT(IN) :: Y(3, 0:3)
      DOUBLE PRECISION, INTENT(OUT) :: D(3, 0:3)
      D(1, :) = 10*(Y(2, :) - Y(1, :))
      D(2, :) = Y(1, :)*(28 - Y(3, 0)) - Y(2, :)
      D(3, :) = Y(1, :)*Y(2, 0) - 8*Y(3, :)/3
      D(2, 1:) = D(2, 1:) - Y(1, 0)*Y(3, 1:)
      D(3, 1:) = D(3, 1:) + Y(1, 0)*Y(2, 1:)
      END
