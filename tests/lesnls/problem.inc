C     The arguments of LESNLS, for up to 19 variables.
      INTEGER, PARAMETER :: LWORK = 5000
      INTEGER M, N, IPAR(13), IFLAG, INARR(2)
      DOUBLE PRECISION APPLES(19), T0, TE, DT, Y(19), X0(361), TOLT,
     &                 TOLQ, TOLL(19), FWORK(LWORK), REARR(2)
      COMMON /ARGS/ APPLES, T0, TE, DT, Y, X0, TOLT, TOLQ, TOLL, FWORK,
     &              REARR, M, N, IPAR, IFLAG, INARR
