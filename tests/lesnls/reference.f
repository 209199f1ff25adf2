C     Figures measured on the original (May 2004) for Lorenz-63 from
C     t = 0 to 1, and the same answers by every other option.
      PROGRAM REFER
      IMPLICIT NONE
      INCLUDE 'problem.inc'
      INTEGER K, J, I, ICTRL, NSTEP(6), NF(6), NDF(6), LOOSE(2, 6)
      INTEGER CTRLS(7), SIZES(6)
      DOUBLE PRECISION EXPO(3, 6), FIXED(6), EXACT(3), YEND(3), Q(9)
      DATA NSTEP /173, 186, 592, 618, 211, 757/
      DATA NF /1040, 1118, 2370, 2474, 1268, 3030/
      DATA NDF /1211, 1117, 2960, 2473, 1267, 3029/
      DATA LOOSE /20, 1, 22, 2, 35, 1, 38, 0, 24, 0, 45, 0/
      DATA EXPO /
     & 0.109747345560D0, -3.741495626469D0, -10.034918385758D0,
     & 0.109747336065D0, -3.741495634501D0, -10.034918368231D0,
     & 0.109747311872D0, -3.741495617183D0, -10.034918361356D0,
     & 0.109747279364D0, -3.741495620734D0, -10.034918325297D0,
     & 0.109747334395D0, -3.741495631779D0, -10.034918362169D0,
     & 0.109747301913D0, -3.741495625633D0, -10.034918304229D0/
      DATA FIXED /0.109748716351D0, 0.109748086315D0, 0.109765546506D0,
     & 0.109739447840D0, 0.109747963543D0, 0.109754784124D0/
      DATA EXACT /0.109747316439D0, -3.741495629784D0,
     & -10.034918353322D0/
      DATA YEND /-9.3785700109266D0, -8.3570337884257D0,
     & 29.3623253373682D0/
      DATA Q /0.4113042191380D0, 0.9088767548265D0, 0.0690788234933D0,
     & 0.3535111744507D0, -0.0892053916445D0, -0.9311671426978D0,
     & -0.8401539673523D0, 0.4074131105371D0, -0.3579886429829D0/
      DATA CTRLS /0, 1, 10, 2, 20, 21, 210/
      DATA SIZES /3, 4, 5, 6, 7, 19/

      DO K = 1, 6
         ICTRL = MERGE(210, 10, K .LE. 4)
C        Every size has its own kernels; the extra variables rest at 0.
         DO I = 1, 6
            CALL FRESH(K - 1, ICTRL, 0D0, 1D0, 1D-8)
            M = SIZES(I)
            Y(4:) = 0
            CALL SOLVE(0)
            CALL SAME('steps', IPAR(13), NSTEP(K))
            CALL SAME('rejections', IPAR(12), 0)
            CALL SAME('GETF calls', INARR(1), NF(K))
            CALL SAME('GETDF calls', INARR(2), NDF(K))
            DO J = 1, 3
               CALL NEAR('exponent', APPLES(J), EXPO(J, K), 1D-10)
            END DO
         END DO

         CALL FRESH(K - 1, ICTRL, 0D0, 1D0, 1D-3)
         CALL SOLVE(0)
         CALL SAME('loose steps', IPAR(13), LOOSE(1, K))
         CALL SAME('loose rejections', IPAR(12), LOOSE(2, K))

C        With a fixed step, a column does not depend on later ones.
         DO I = 1, 3
            CALL FRESH(K - 1, 0, 0D0, 1D0, 0D0)
            IPAR(1) = 1
            N = I
            CALL SOLVE(0)
            CALL NEAR('fixed step', APPLES(1), FIXED(K), 1D-10)
         END DO

C        Every control, from an X0 whose Q is the identity.
         DO I = 1, MERGE(7, 3, K .LE. 4)
            CALL FRESH(K - 1, CTRLS(I), 0D0, 1D0, 1D-9)
            IPAR(4) = 1
            X0(1:9) = (/ 2, 0, 0, 5, 3, 0, -1, 7, 4 /)
            CALL SOLVE(0)
            DO J = 1, 3
               CALL NEAR('any control', APPLES(J), EXACT(J), 1D-6)
            END DO
         END DO
      END DO

C     The trapezoid rule is of second order.
      DO K = 0, 3
         DO I = 1, 2
            CALL FRESH(K, 0, 0D0, 1D0, 0D0)
            IPAR(1) = 1
            IPAR(9) = 1
            DT = 1D0/512/I
            CALL SOLVE(0)
            FIXED(I) = APPLES(1) - EXACT(1)
         END DO
         CALL NEAR('trapezoid order', FIXED(1)/FIXED(2), 4D0, 0.1D0)
      END DO

      CALL FRESH(0, 210, 0D0, 1D0, 1D-12)
      CALL SOLVE(0)
      CALL SAME('tight steps', IPAR(13), 1084)
      DO J = 1, 3
         CALL NEAR('tight exponent', APPLES(J), EXACT(J), 1D-11)
         CALL NEAR('state', Y(J), YEND(J), 1D-11)
      END DO
      DO J = 1, 9
         CALL NEAR('Q', X0(J), Q(J), 1D-11)
      END DO
      CALL FINISH
      END
