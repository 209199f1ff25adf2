/* Hand-written codes to race against. They are compiled for the host processor, with fast-math. */
#ifndef BASELINES_H
#define BASELINES_H

typedef void Geta(const int *n, const double *t, double *a, int *inarr, double *rearr);
typedef int Field(int n, double t, const double *y, double *dydt, void *user);
typedef int Matrix(int n, double t, const double *y, double *a, void *user);

/* Takes `steps` steps of size h from t = 0. Q must be orthonormal on entry. */
void column_wdp5(Geta *geta, int n, int p, double h, int steps, double *q, double *rearr);

/* Exponents over [0, tend] from y0 and the leading identity columns. field is NULL for X' = A(t)X. */
typedef void Benettin(Field *field, Matrix *matrix, const double *y0, double tend, double tol, double *exponents);
Benettin benettin_2_2, benettin_3_1, benettin_3_3, benettin_4_4, benettin_5_5, benettin_8_8, benettin_9_9, benettin_16_16,
    benettin_40_40, benettin_41_41, benettin_400_20;

#endif
