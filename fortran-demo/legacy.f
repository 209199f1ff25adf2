C     A caller in the style of Fortran 77: no module and no interface
C     block. Build it with  gfortran legacy.f -lqrflow
      PROGRAM LEGACY
      IMPLICIT NONE
      INTEGER ISTAT(6), INARR(1), INFO
      DOUBLE PRECISION T, H, Q(2, 2), RLOG(2), REARR(1)
      DOUBLE PRECISION Y(3), TIMES(3), EXPO(3), ERRS(3)
      CHARACTER*72 TEXT
      EXTERNAL GETA, GETF
      DATA Q /1D0, 0D0, 0D0, 1D0/, RLOG /2*0D0/, Y /10D0, 10D0, 5D0/

C     The Markus-Yamabe system has the exponents 1/2 and -1.
      T = 0
      H = 0
      REARR(1) = 1.5D0
      CALL VTDP5(GETA, 2, 2, T, 100D0, Q, 2, RLOG, H, 1D-8, ISTAT,
     &           INARR, REARR, INFO)
      PRINT '(A, 2F10.6)', 'Markus-Yamabe:', RLOG(1)/T, RLOG(2)/T
      IF (INFO .NE. 0) STOP 1
      IF (.NOT. ABS(RLOG(1)/T - 0.5D0) .LE. 1D-7) STOP 1

C     A bad argument gives its position, and a message.
      CALL VTDP5(GETA, 2, 3, T, 200D0, Q, 2, RLOG, H, 1D-8, ISTAT,
     &           INARR, REARR, INFO)
      CALL QRFMSG(TEXT)
      PRINT '(A, I2, 2A)', 'A call made wrong on purpose gets INFO = ',
     &      INFO, ': ', TRIM(TEXT)
      IF (INFO .NE. -3) STOP 2

C     The Lorenz spectrum. With IJAC = 0, GETDF is a dummy.
      TIMES(1) = 50
      TIMES(2) = 500
      REARR(1) = 28
      CALL QRFLYP(GETF, GETF, 0, 3, 3, Y, TIMES, 1D-8, EXPO, ERRS,
     &            INARR, REARR, INFO)
      PRINT '(A, 3F9.3, A, F6.3)', 'Lorenz:', EXPO, '  +-', ERRS(1)
      IF (INFO .NE. 0) STOP 3
      IF (.NOT. ABS(EXPO(1) - 0.9056D0) .LE. 0.03D0) STOP 3
      PRINT '(A)', 'All three are as expected.'
      END

      SUBROUTINE GETA(N, T, A, INARR, REARR)
      IMPLICIT NONE
      INTEGER, INTENT(IN) :: N, INARR(*)
      DOUBLE PRECISION, INTENT(IN) :: T, REARR(*)
      DOUBLE PRECISION, INTENT(OUT) :: A(N, N)
      A(1, 1) = -1 + REARR(1)*COS(T)**2
      A(1, 2) = 1 - REARR(1)*COS(T)*SIN(T)
      A(2, 1) = -1 - REARR(1)*COS(T)*SIN(T)
      A(2, 2) = -1 + REARR(1)*SIN(T)**2
      END

      SUBROUTINE GETF(N, T, Y, YDOT, INARR, REARR)
      IMPLICIT NONE
      INTEGER, INTENT(IN) :: N, INARR(*)
      DOUBLE PRECISION, INTENT(IN) :: T, Y(N), REARR(*)
      DOUBLE PRECISION, INTENT(OUT) :: YDOT(N)
      YDOT(1) = 10*(Y(2) - Y(1))
      YDOT(2) = Y(1)*(REARR(1) - Y(3)) - Y(2)
      YDOT(3) = Y(1)*Y(2) - 8*Y(3)/3
      END
