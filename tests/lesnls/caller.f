C     The habits of a public program that calls LESNLS: the least
C     FWORK, uninitialised arguments, one step a call, a TE that runs
C     ahead, and new calls without INIT. Under valgrind, the heap arrays
C     show any read of what is unset or out of bounds. Two problems run
C     side by side, which the original's COMMON blocks would not allow.
      PROGRAM CALLER
      IMPLICIT NONE
      INTEGER, PARAMETER :: M = 5, N = 3, LWORK = 342
      TYPE ARGS
         DOUBLE PRECISION, ALLOCATABLE :: FWORK(:), APPLES(:), DT(:),
     &                                    TOLL(:)
         INTEGER, ALLOCATABLE :: IPAR(:), INARR(:)
         DOUBLE PRECISION T0, TE, Y(M), X0(M, N)
      END TYPE
      TYPE(ARGS), ALLOCATABLE :: RUNS(:)
      DOUBLE PRECISION REARR(M)
      INTEGER K, MEMBER, ISTEP, IFLAG, J
      EXTERNAL DECAY, DDECAY
      ALLOCATE (RUNS(2))
      REARR = (/ -1, -2, -3, -4, -5 /)
      DO K = 1, 2
         ASSOCIATE (R => RUNS(K))
C        TOLL is not selected, so one unset entry is all that it needs.
         ALLOCATE (R%FWORK(LWORK), R%APPLES(N), R%DT(1), R%TOLL(1),
     &             R%IPAR(13), R%INARR(1))
         R%IPAR(1:10) = (/ 0, 1, 1, 0, LWORK, 0, 0, 0, 1, 20 /)
         R%X0 = 1
         CALL INIT(M, N, R%IPAR, 0D0, 5D5, R%FWORK, IFLAG)
         CALL SAME('INIT', IFLAG, 0)
         END ASSOCIATE
      END DO
      DO MEMBER = 1, 3
         DO K = 1, 2
            RUNS(K)%T0 = 0
            RUNS(K)%TE = 5D5
            RUNS(K)%Y = MEMBER*K
            RUNS(K)%IPAR(3) = 1
         END DO
         DO ISTEP = 1, 100
            K = 1 + MOD(ISTEP, 2)
            ASSOCIATE (R => RUNS(K))
            CALL LESNLS(DECAY, DDECAY, M, N, R%APPLES, R%T0, R%TE, R%DT,
     &                  R%Y, R%X0, 1D-9, 1D-9, R%TOLL, R%IPAR, R%FWORK,
     &                  IFLAG, R%INARR, REARR)
            R%TE = R%TE + 5D5
            CALL SAME('LESNLS', IFLAG, 0)
            CALL SAME('steps', R%IPAR(13), (ISTEP + 1)/2)
            CALL NEAR('state', R%Y(2), MEMBER*K*EXP(-2*R%T0), 1D-8)
            DO J = 1, N
               CALL NEAR('exponent', R%APPLES(J), REARR(J), 1D-12)
            END DO
            END ASSOCIATE
         END DO
      END DO
      DEALLOCATE (RUNS)
      CALL FINISH
      END

      SUBROUTINE DECAY(M, Y, YDOT, INARR, REARR)
      IMPLICIT NONE
      INTEGER, INTENT(IN) :: M, INARR(*)
      DOUBLE PRECISION, INTENT(INOUT) :: Y(M)
      DOUBLE PRECISION, INTENT(IN) :: REARR(M)
      DOUBLE PRECISION, INTENT(OUT) :: YDOT(M)
      YDOT = REARR*Y
      END

      SUBROUTINE DDECAY(M, Y, DF, INARR, REARR)
      IMPLICIT NONE
      INTEGER, INTENT(IN) :: M, INARR(*)
      DOUBLE PRECISION, INTENT(INOUT) :: Y(M)
      DOUBLE PRECISION, INTENT(IN) :: REARR(M)
      DOUBLE PRECISION, INTENT(OUT) :: DF(M, M)
      INTEGER I
      DF = 0
      DO I = 1, M
         DF(I, I) = REARR(I)
      END DO
      END
