C     Lorenz-63 and the checks that the test programs share.
C     INARR counts the calls. REARR(1) is an x beyond which the field
C     is NaN, which REARR(2) holds.
      SUBROUTINE GETF(M, Y, YDOT, INARR, REARR)
      IMPLICIT NONE
      INTEGER, INTENT(IN) :: M
      INTEGER, INTENT(INOUT) :: INARR(2)
      DOUBLE PRECISION, INTENT(IN) :: Y(M), REARR(2)
      DOUBLE PRECISION, INTENT(OUT) :: YDOT(M)
      INARR(1) = INARR(1) + 1
      YDOT(1) = 10*(Y(2) - Y(1))
      YDOT(2) = Y(1)*(28 - Y(3)) - Y(2)
      YDOT(3) = Y(1)*Y(2) - 8*Y(3)/3
C     Further variables only decay, so they leave the three alone.
      YDOT(4:) = -Y(4:)
      IF (Y(1) .GT. REARR(1)) YDOT(2) = REARR(2)
      END

      SUBROUTINE GETDF(M, Y, DF, INARR, REARR)
      IMPLICIT NONE
      INTEGER, INTENT(IN) :: M
      INTEGER, INTENT(INOUT) :: INARR(2)
      DOUBLE PRECISION, INTENT(IN) :: Y(M), REARR(2)
      DOUBLE PRECISION, INTENT(OUT) :: DF(M, M)
      INTEGER I
      INARR(2) = INARR(2) + 1
      DF = 0
      DF(1, 1:3) = (/ -10D0, 10D0, 0D0 /)
      DF(2, 1:3) = (/ 28 - Y(3), -1D0, -Y(1) /)
      DF(3, 1:3) = (/ Y(2), Y(1), -8D0/3 /)
      DO I = 4, M
         DF(I, I) = -1
      END DO
      END

C     False for NaN, and without a trap.
      LOGICAL FUNCTION WITHIN(FOUND, WANTED, BOUND)
      USE, INTRINSIC :: IEEE_ARITHMETIC, ONLY: IEEE_UNORDERED
      IMPLICIT NONE
      DOUBLE PRECISION, INTENT(IN) :: FOUND, WANTED, BOUND
      WITHIN = .FALSE.
      IF (IEEE_UNORDERED(FOUND - WANTED, BOUND)) RETURN
      WITHIN = ABS(FOUND - WANTED) .LE. BOUND
      END

      SUBROUTINE NEAR(WHAT, FOUND, WANTED, BOUND)
      IMPLICIT NONE
      CHARACTER*(*), INTENT(IN) :: WHAT
      DOUBLE PRECISION, INTENT(IN) :: FOUND, WANTED, BOUND
      INTEGER NPASS, NFAIL
      COMMON /TALLY/ NPASS, NFAIL
      LOGICAL, EXTERNAL :: WITHIN
      IF (WITHIN(FOUND, WANTED, BOUND)) THEN
         NPASS = NPASS + 1
      ELSE
         NFAIL = NFAIL + 1
         PRINT *, 'check', NPASS + NFAIL, WHAT, FOUND, ' not', WANTED
      END IF
      END

      SUBROUTINE SAME(WHAT, FOUND, WANTED)
      IMPLICIT NONE
      CHARACTER*(*), INTENT(IN) :: WHAT
      INTEGER, INTENT(IN) :: FOUND, WANTED
      CALL NEAR(WHAT, DBLE(FOUND), DBLE(WANTED), 0D0)
      END

      SUBROUTINE FINISH
      IMPLICIT NONE
      INTEGER NPASS, NFAIL
      COMMON /TALLY/ NPASS, NFAIL
      PRINT '(I0, A, I0, A)', NPASS, ' passed, ', NFAIL, ' failed'
      IF (NFAIL .GT. 0) STOP 1
      END

C     Lorenz from (1, 1, 1) at time T, with all three tolerances TOL.
      SUBROUTINE FRESH(METHOD, ICTRL, T, TEND, TOL)
      IMPLICIT NONE
      INTEGER, INTENT(IN) :: METHOD, ICTRL
      DOUBLE PRECISION, INTENT(IN) :: T, TEND, TOL
      INCLUDE 'problem.inc'
      M = 3
      N = 3
      IPAR = (/ 0, 0, 1, 0, LWORK, 0, 0, METHOD, 0, ICTRL, 7, 7, 7 /)
      T0 = T
      TE = TEND
      DT = 1D0/128
      Y = 1
      TOLT = TOL
      TOLQ = TOL
      TOLL = TOL
      INARR = 0
      REARR = (/ 1D300, 0D0 /)
      END

      SUBROUTINE START(IWANT)
      IMPLICIT NONE
      INTEGER, INTENT(IN) :: IWANT
      INCLUDE 'problem.inc'
      CALL INIT(M, N, IPAR, T0, TE, FWORK, IFLAG)
      CALL SAME('IFLAG of INIT', IFLAG, IWANT)
      END

      SUBROUTINE GO(IWANT)
      IMPLICIT NONE
      INTEGER, INTENT(IN) :: IWANT
      INCLUDE 'problem.inc'
      EXTERNAL GETF, GETDF
      CALL LESNLS(GETF, GETDF, M, N, APPLES, T0, TE, DT, Y, X0, TOLT,
     &            TOLQ, TOLL, IPAR, FWORK, IFLAG, INARR, REARR)
      CALL SAME('IFLAG of LESNLS', IFLAG, IWANT)
      END

      SUBROUTINE SOLVE(IWANT)
      IMPLICIT NONE
      INTEGER, INTENT(IN) :: IWANT
      CALL START(0)
      CALL GO(IWANT)
      END
