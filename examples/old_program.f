C     A right-hand side as an old program has it: implicit typing, a
C     COMMON block, a table, and an inner iteration that starts from
C     its last result. Nothing is declared to the library.
C     Build it with  gfortran old_program.f -lqrflow
C
C     The equations are Lorenz's, whose exponents are 0.9056, 0 and
C     -14.5723 (Sprott).
      PROGRAM OLDPRG
      DOUBLE PRECISION Y(3), TIMES(3), EXPO(3), ERRS(3), REARR(1)
      DIMENSION INARR(1), KNOWN(3)
      REAL KNOWN
      CHARACTER*300 TEXT
      COMMON /PARAMS/ SIGMA, RHO, BETA
      COMMON /TABLE/ SQUARE(0:10000), LAGS
      EXTERNAL GETF
      DATA KNOWN /0.9056, 0.0, -14.5723/

      SIGMA = 10
      RHO = 28
      BETA = 8.0/3
      DO 10 I = 0, 10000
        SQUARE(I) = (0.01*I)**2
   10 CONTINUE
      TIMES(1) = 20
      TIMES(2) = 1000

      DO 30 LAGS = 0, 1
        Y(1) = 10
        Y(2) = 10
        Y(3) = 5
        CALL QRFLYP(GETF, GETF, 0, 3, 3, Y, TIMES, 1D-8, EXPO, ERRS,
     &              INARR, REARR, INFO)
        IF (LAGS .EQ. 1) GO TO 40
        IF (INFO .NE. 0) STOP 1
        DO 20 I = 1, 3
          PRINT '(F9.4, A, F7.4)', EXPO(I), ' +-', ERRS(I)
          IF (.NOT. ABS(EXPO(I) - KNOWN(I)) .LE. 4*ERRS(I)) STOP 2
   20   CONTINUE
   30 CONTINUE

C     With LAGS = 1 the model has a true fault, and the run says so.
   40 CALL QRFMSG(TEXT)
      PRINT '(A, I2, 2A)', 'With a stale variable, INFO =', INFO, ': ',
     &      TRIM(TEXT)
      IF (INFO .EQ. 0 .OR. INDEX(TEXT, 'previous call') .EQ. 0) STOP 3
      END

      SUBROUTINE GETF(N, T, Y, YDOT, INARR, REARR)
      DOUBLE PRECISION T, Y(N), YDOT(N), REARR(*)
      DIMENSION INARR(*)
      COMMON /PARAMS/ SIGMA, RHO, BETA
      COMMON /TABLE/ SQUARE(0:10000), LAGS
      SAVE W, STALE
      DATA W, STALE /2*0.0/
C     X1, X2, X3 and XY are REAL, as nobody said otherwise.
      X1 = Y(1)
      X2 = Y(2)
      X3 = Y(3)
      XY = (SQ(X1 + X2) - SQ(X1 - X2))/4
      DO 10 K = 1, 50
        CHANGE = 0.7*(X1*X3 - W)
        W = W + CHANGE
        IF (ABS(CHANGE) .LT. 1E-4) GO TO 20
   10 CONTINUE
   20 IF (LAGS .EQ. 0) STALE = X2
      YDOT(1) = SIGMA*(STALE - X1)
      YDOT(2) = RHO*X1 - W - X2
      YDOT(3) = XY - BETA*X3
      STALE = X2
      END

C     X**2, by linear interpolation.
      FUNCTION SQ(X)
      COMMON /TABLE/ SQUARE(0:10000), LAGS
      U = 100*MIN(ABS(X), 99.0)
      I = INT(U)
      SQ = SQUARE(I) + (U - I)*(SQUARE(I + 1) - SQUARE(I))
      END
