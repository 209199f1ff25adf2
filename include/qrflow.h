/* qrflow: the factor Q of X = QR for X' = A(t)X, and Lyapunov exponents. MIT OR Apache-2.0.
 * Generated from src/ffi by cbindgen; `make header` rewrites it.
 *
 * Conventions
 * - Matrices are column-major doubles. An argument ld* is the distance between columns, at least
 *   the number of rows; rows past that number are left alone.
 * - `s` is a handle from qrflow_new. One thread at a time may use it; different handles, and the
 *   classic codes, may run on any threads and inside each other's callbacks.
 * - An int result is a status, and qrflow_last_error() explains a failure. After 1, 2, 3, 6 and 12 the
 *   handle is at its last accepted step, and the run can go on. After 4, 5, 7, 8, 10 and -k nothing
 *   of the caller's has changed. Arrays for results are written only on success. Where a function
 *   differs from this, its own comment says how.
 * - A pointer may be NULL only where that is said.
 * - A call and its callbacks run in the default floating-point environment, and the caller's modes,
 *   traps and flags are restored afterwards. Callbacks must return: no longjmp, no C++ exception.
 */

#ifndef QRFLOW_H
#define QRFLOW_H

#include <stddef.h>
#include <stdint.h>

/**
 * Success.
 */
#define QRFLOW_OK 0

/**
 * The step limit of this call was reached, or the end came before the target error. Call again to go on.
 * Or a one-call form has met a stiff problem that would take too many steps. For qrflow_covariant_vectors and
 * qrflow_find_orbit, see there.
 */
#define QRFLOW_TOO_MUCH_WORK 1

/**
 * The steps are too small to arrive: at the rounding level of t, or held by an escaping orbit, a very brief pulse, or a
 * model that is too noisy or not repeatable. Or Radau needs a shorter step than the fixed one. Or no mesh resolves a
 * delay equation.
 */
#define QRFLOW_STEP_TOO_SMALL 2

/**
 * NaN or infinity from a callback or in the solution, and no smaller step avoids it.
 */
#define QRFLOW_NOT_FINITE 3

/**
 * A starting column depends on earlier ones: what remains of it is at most 10 n eps of its norm.
 * Or pushed columns have collapsed; see qrflow_push for what is left of them. Or a boundary value problem is singular.
 */
#define QRFLOW_RANK_DEFICIENT 4

/**
 * An allocation failed, or a size is past the limits: n*p < 2^31, and n <= 46340 with a stored matrix.
 * Or the Jacobian is too dense for QRFLOW_SPARSE_RADAU.
 */
#define QRFLOW_OUT_OF_MEMORY 5

/**
 * A callback or the observer returned non-zero.
 */
#define QRFLOW_STOPPED 6

/**
 * A bad argument, or a call out of order. The classic interface gives -k for its argument k instead.
 */
#define QRFLOW_BAD_ARGUMENT 7

/**
 * A checkpoint is unreadable, unwritable, damaged, of another shape or of a newer format.
 */
#define QRFLOW_BAD_CHECKPOINT 8

/**
 * A bug in the library was caught.
 */
#define QRFLOW_INTERNAL 9

/**
 * The Jacobian does not match the field.
 */
#define QRFLOW_BAD_JACOBIAN 10

/**
 * p is too small to tell. A dimension or a sum that is written is a lower bound; see also qrflow_floquet.
 */
#define QRFLOW_TOO_FEW_COLUMNS 11

/**
 * The orbit has no tangent flow: it slides along a jump of the field or the surface of an event, its
 * crossings accumulate, a cascade does not end, it grazes an event, or noise decides when one fires.
 * The results are those of the last good step.
 */
#define QRFLOW_SLIDING 12

/**
 * The exponents are not borne out by nearby orbits, or a pulse may have been missed. The message names the likely
 * cause and the remedy. The exponents are still written. For qrflow_bvp, see there.
 */
#define QRFLOW_UNVERIFIED 13

/**
 * The default. As a method, it chooses between discrete QR and a chart as the run goes, and takes
 * either Radau where that is cheaper if the pair is QRFLOW_AUTO too. As a pair, it is otherwise DOP853.
 */
#define QRFLOW_AUTO 0

/**
 * Method: Givens rotators by their angles.
 */
#define QRFLOW_THETA 1

/**
 * Method: Givens rotators by (cos, sin) pairs.
 */
#define QRFLOW_COS_SIN 2

/**
 * Method: Householder reflectors in the u variables.
 */
#define QRFLOW_U 3

/**
 * Method: Householder reflectors in the v variables.
 */
#define QRFLOW_V 4

/**
 * Method: Householder reflectors in the w variables.
 */
#define QRFLOW_W 5

/**
 * Method: the equation for Q, with Gram-Schmidt after each step.
 */
#define QRFLOW_PROJECTED 6

/**
 * Method: X' = AX from Q, factored after each step.
 */
#define QRFLOW_DISCRETE 7

/**
 * Pair: the 3/8 rule, 4(3).
 */
#define QRFLOW_RK38 1

/**
 * Pair: Dormand-Prince 5(4).
 */
#define QRFLOW_DP5 2

/**
 * Pair: Fehlberg 4(5).
 */
#define QRFLOW_RKF45 3

/**
 * Pair: Dormand-Prince 8(5,3).
 */
#define QRFLOW_DOP853 4

/**
 * Pair: Radau IIA of order 5, which is implicit, for stiff problems with n up to 600. It follows
 * the equation for Q, whichever method is set.
 */
#define QRFLOW_RADAU 5

/**
 * Pair: Radau IIA with a sparse Newton matrix, for the slow exponents of stiff problems of any size. It is
 * discrete QR, whichever method is set. A Jacobian that is too dense for it gives status 5; see qrflow_set_sparsity.
 */
#define QRFLOW_SPARSE_RADAU 6

/**
 * Statistic: accepted steps.
 */
#define QRFLOW_STEPS 0

/**
 * Statistic: rejected attempts, whether charged to a column or to the state.
 */
#define QRFLOW_REJECTIONS 1

/**
 * Statistic: steps before which Q was embedded afresh.
 */
#define QRFLOW_REIMBEDDINGS 2

/**
 * Statistic: calls of the field, those for differences and for verification included.
 */
#define QRFLOW_FIELD_CALLS 3

/**
 * Statistic: calls for the matrix.
 */
#define QRFLOW_MATRIX_CALLS 4

/**
 * Statistic: calls for a product.
 */
#define QRFLOW_PRODUCT_CALLS 5

/**
 * Statistic: accepted steps that stiffness kept small, estimated from every seventeenth.
 */
#define QRFLOW_STIFF_STEPS 6

/**
 * Statistic: 1 if stiffness is holding the run back now, else 0.
 */
#define QRFLOW_IS_STIFF 7

/**
 * Statistic: events that fired, and jumps of the field, its Jacobian or A(t) that were located and crossed.
 */
#define QRFLOW_CROSSINGS 8

/**
 * Statistic: accepted steps of discrete QR, and steps across events and jumps.
 */
#define QRFLOW_DISCRETE_STEPS 9

/**
 * Statistic: accepted steps of a chart, or of projection.
 */
#define QRFLOW_CHART_STEPS 10

/**
 * Statistic: accepted steps of either Radau.
 */
#define QRFLOW_RADAU_STEPS 11

/**
 * Statistic: changes of method under QRFLOW_AUTO.
 */
#define QRFLOW_SWITCHES 12

/**
 * Statistic: the calls of the field, the matrix and products that verification made, with those of any runs that it
 * gave up. They are also in the three counts of calls.
 */
#define QRFLOW_VERIFICATION_CALLS 13

/**
 * A solver. Its matrix, product and field callbacks may not use it: such calls get status 7.
 */
typedef struct qrflow qrflow;

/**
 * Stores A(*t) in the *n by *n matrix `a`. It must set every entry that is ever non-zero; entries
 * that it never writes are zero. `inarr` and `rearr` are the caller's own.
 */
typedef void (*qrflow_geta)(const int *n, const double *t, double *a, int *inarr, double *rearr);

/**
 * GETF or GETDF of qrflyp: stores f(*t, y), or its *n by *n Jacobian, in `out`. `inarr` and `rearr`
 * are the caller's own.
 */
typedef void (*qrflow_getf)(const int *n, const double *t, const double *y, double *out, int *inarr, double *rearr);

/**
 * Stores A(t), or the Jacobian at (t, y), in the n by n matrix `a`. It must set every entry that
 * is ever non-zero, and not add to it, as `a` is not cleared between calls. `y` is NULL for a
 * linear system, and `user` is that of qrflow_new. A non-zero result stops the run.
 */
typedef int (*qrflow_matrix_fn)(int n, double t, const double *y, double *a, void *user);

/**
 * Stores A x in `ax`, where both are n by k with no gap between columns. The rest is as for
 * qrflow_matrix_fn.
 */
typedef int (*qrflow_apply_fn)(int n, int k, double t, const double *y, const double *x, double *ax, void *user);

/**
 * Stores the n values of f(t, y) in `dydt`. `user` and the result are as for qrflow_matrix_fn.
 */
typedef int (*qrflow_field_fn)(int n, double t, const double *y, double *dydt, void *user);

/**
 * Called after each accepted step, which ended at `t`; `user` is that of qrflow_new. It may read
 * from `s`, save it, and reset its averages or window. A non-zero result stops the run.
 */
typedef int (*qrflow_observer_fn)(qrflow *s, double t, void *user);

/**
 * Stores the `m` values of the event functions at (t, y) in `g`. `user` and the result are as for qrflow_matrix_fn.
 */
typedef int (*qrflow_event_fn)(int n, int m, double t, const double *y, double *g, void *user);

/**
 * Changes `after`, which holds the n values of `y` on entry, to the state that follows this `event`,
 * counted from 0. `user` and the result are as for qrflow_matrix_fn.
 */
typedef int (*qrflow_reset_fn)(int n, int event, double t, const double *y, double *after, void *user);

/**
 * Replaces the `count` `values` by their sums over all ranks, as MPI_Allreduce does in place. `user`
 * and the result are as for qrflow_matrix_fn.
 */
typedef int (*qrflow_sum_fn)(int count, double *values, void *user);

/**
 * Evaluates a field, a map or a Jacobian at `m` points, with the point as the fastest index: in
 * Fortran t(m), y(m,n), the parameters c(m,k), and out(m,n) or out(m,n,n). The library chooses m,
 * which is at least 1 and changes from call to call. Entries of a Jacobian that are never written
 * are zero. A non-zero result stops the run.
 */
typedef int (*qrflow_batch_fn)(int n, int m, const double *t, const double *y, const double *c, double *out, void *user);

/**
 * Stores the n values of f in `dydt`. `past` is n by m, and its column j is y(t - delays[j]). As a Jacobian it stores the
 * n by n (m + 1) derivative of f, in y and then in each of those. `user` and the result are as for qrflow_matrix_fn.
 */
typedef int (*qrflow_delay_fn)(int n, int m, double t, const double *y, const double *past, double *dydt, void *user);

/**
 * Stores n values for the time `t` in `y`: the history of a delay equation, or its varying delays. `user` and the result are
 * as for qrflow_matrix_fn.
 */
typedef int (*qrflow_history_fn)(int n, double t, double *y, void *user);

/**
 * The form of every classic code: integrates X' = A(t)X from T to TEND, and returns the Q of
 * X = QR. All state is in the arguments, so call again with a later TEND to go on. The paper
 * prints no argument list; this one is ours.
 *
 *  1 geta   stores A(t).
 *  2 n      the order of A, at least 1.
 *  3 p      the columns of X, from 1 to n.
 *  4 t      in: the start. Out: the time reached, exactly tend on success.
 *  5 tend   the end, on either side of t. If it equals t, the call only factors the start.
 *  6 q      ldq by p. In: any X of full rank, at any scale. Out: the Q whose R has a positive diagonal.
 *  7 ldq    at least n.
 *  8 rlog   p values, to which log R(i,i) is added, that of the starting matrix included. Zero it
 *           before the first call.
 *  9 h      its sign is ignored. Fixed step: the step, not changed. Variable step: in, the first
 *           step, or 0 for the paper's tol^(1/(q+1)); out, the size of the next.
 * 10 tol    variable step: from 1e-14 to 1. Fixed step: not read.
 * 11 istat  4 + p counts for this call, which saturate: accepted steps, rejections, reimbeddings,
 *           calls of geta, and then the rejections of each column.
 * 12 inarr  handed to geta untouched; may be NULL.
 * 13 rearr  likewise.
 * 14 info   out: the status, or -k if argument k is invalid. A variable-step call returns 1 after
 *           ten million attempted steps.
 */
typedef void (*qrflow_classic_code)(qrflow_geta geta,
                                    const int *n,
                                    const int *p,
                                    double *t,
                                    const double *tend,
                                    double *q,
                                    const int *ldq,
                                    double *rlog,
                                    double *h,
                                    const double *tol,
                                    int *istat,
                                    int *inarr,
                                    double *rearr,
                                    int *info);

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

/**
 * Names any `status` in a few words. The text is static.
 */
const char *qrflow_status_text(int status);

/**
 * The version of the library that is loaded, as "major.minor.patch". The text is static.
 */
const char *qrflow_version(void);

/**
 * This thread's last failure in full, or "" if it has had none. Success does not clear it. The
 * text is valid until the thread's next failure.
 */
const char *qrflow_last_error(void);

/**
 * CALL QRFMSG(TEXT) in Fortran 77: fills `text` with qrflow_last_error(), cut or padded with
 * blanks. The compiler passes `length`, the length of the CHARACTER variable.
 */
void qrfmsg_(char *text, size_t length);

/**
 * qrfmsg_, for compilers that add no underscore: `text` and `length` are the same.
 */
void qrfmsg(char *text, size_t length);

/**
 * Householder reflectors in the u variables, the 3/8 rule, fixed step.
 * Arguments: see qrflow_classic_code.
 */
void urk38(qrflow_geta geta,
           const int *n,
           const int *p,
           double *t,
           const double *tend,
           double *q,
           const int *ldq,
           double *rlog,
           double *h,
           const double *tol,
           int *istat,
           int *inarr,
           double *rearr,
           int *info);

/**
 * urk38, as Fortran 77 names it.
 */
void urk38_(qrflow_geta geta,
            const int *n,
            const int *p,
            double *t,
            const double *tend,
            double *q,
            const int *ldq,
            double *rlog,
            double *h,
            const double *tol,
            int *istat,
            int *inarr,
            double *rearr,
            int *info);

/**
 * Householder reflectors in the v variables, the 3/8 rule, fixed step.
 * Arguments: see qrflow_classic_code.
 */
void vrk38(qrflow_geta geta,
           const int *n,
           const int *p,
           double *t,
           const double *tend,
           double *q,
           const int *ldq,
           double *rlog,
           double *h,
           const double *tol,
           int *istat,
           int *inarr,
           double *rearr,
           int *info);

/**
 * vrk38, as Fortran 77 names it.
 */
void vrk38_(qrflow_geta geta,
            const int *n,
            const int *p,
            double *t,
            const double *tend,
            double *q,
            const int *ldq,
            double *rlog,
            double *h,
            const double *tol,
            int *istat,
            int *inarr,
            double *rearr,
            int *info);

/**
 * Householder reflectors in the w variables, the 3/8 rule, fixed step.
 * Arguments: see qrflow_classic_code.
 */
void wrk38(qrflow_geta geta,
           const int *n,
           const int *p,
           double *t,
           const double *tend,
           double *q,
           const int *ldq,
           double *rlog,
           double *h,
           const double *tol,
           int *istat,
           int *inarr,
           double *rearr,
           int *info);

/**
 * wrk38, as Fortran 77 names it.
 */
void wrk38_(qrflow_geta geta,
            const int *n,
            const int *p,
            double *t,
            const double *tend,
            double *q,
            const int *ldq,
            double *rlog,
            double *h,
            const double *tol,
            int *istat,
            int *inarr,
            double *rearr,
            int *info);

/**
 * Givens rotators by their angles, the 3/8 rule, fixed step.
 * Arguments: see qrflow_classic_code.
 */
void trk38(qrflow_geta geta,
           const int *n,
           const int *p,
           double *t,
           const double *tend,
           double *q,
           const int *ldq,
           double *rlog,
           double *h,
           const double *tol,
           int *istat,
           int *inarr,
           double *rearr,
           int *info);

/**
 * trk38, as Fortran 77 names it.
 */
void trk38_(qrflow_geta geta,
            const int *n,
            const int *p,
            double *t,
            const double *tend,
            double *q,
            const int *ldq,
            double *rlog,
            double *h,
            const double *tol,
            int *istat,
            int *inarr,
            double *rearr,
            int *info);

/**
 * Householder reflectors in the u variables, Dormand-Prince 5(4), fixed step.
 * Arguments: see qrflow_classic_code.
 */
void udp5(qrflow_geta geta,
          const int *n,
          const int *p,
          double *t,
          const double *tend,
          double *q,
          const int *ldq,
          double *rlog,
          double *h,
          const double *tol,
          int *istat,
          int *inarr,
          double *rearr,
          int *info);

/**
 * udp5, as Fortran 77 names it.
 */
void udp5_(qrflow_geta geta,
           const int *n,
           const int *p,
           double *t,
           const double *tend,
           double *q,
           const int *ldq,
           double *rlog,
           double *h,
           const double *tol,
           int *istat,
           int *inarr,
           double *rearr,
           int *info);

/**
 * Householder reflectors in the v variables, Dormand-Prince 5(4), fixed step.
 * Arguments: see qrflow_classic_code.
 */
void vdp5(qrflow_geta geta,
          const int *n,
          const int *p,
          double *t,
          const double *tend,
          double *q,
          const int *ldq,
          double *rlog,
          double *h,
          const double *tol,
          int *istat,
          int *inarr,
          double *rearr,
          int *info);

/**
 * vdp5, as Fortran 77 names it.
 */
void vdp5_(qrflow_geta geta,
           const int *n,
           const int *p,
           double *t,
           const double *tend,
           double *q,
           const int *ldq,
           double *rlog,
           double *h,
           const double *tol,
           int *istat,
           int *inarr,
           double *rearr,
           int *info);

/**
 * Householder reflectors in the w variables, Dormand-Prince 5(4), fixed step.
 * Arguments: see qrflow_classic_code.
 */
void wdp5(qrflow_geta geta,
          const int *n,
          const int *p,
          double *t,
          const double *tend,
          double *q,
          const int *ldq,
          double *rlog,
          double *h,
          const double *tol,
          int *istat,
          int *inarr,
          double *rearr,
          int *info);

/**
 * wdp5, as Fortran 77 names it.
 */
void wdp5_(qrflow_geta geta,
           const int *n,
           const int *p,
           double *t,
           const double *tend,
           double *q,
           const int *ldq,
           double *rlog,
           double *h,
           const double *tol,
           int *istat,
           int *inarr,
           double *rearr,
           int *info);

/**
 * Givens rotators by their angles, Dormand-Prince 5(4), fixed step.
 * Arguments: see qrflow_classic_code.
 */
void tdp5(qrflow_geta geta,
          const int *n,
          const int *p,
          double *t,
          const double *tend,
          double *q,
          const int *ldq,
          double *rlog,
          double *h,
          const double *tol,
          int *istat,
          int *inarr,
          double *rearr,
          int *info);

/**
 * tdp5, as Fortran 77 names it.
 */
void tdp5_(qrflow_geta geta,
           const int *n,
           const int *p,
           double *t,
           const double *tend,
           double *q,
           const int *ldq,
           double *rlog,
           double *h,
           const double *tol,
           int *istat,
           int *inarr,
           double *rearr,
           int *info);

/**
 * Householder reflectors in the u variables, the 3/8 rule, variable step.
 * Arguments: see qrflow_classic_code.
 */
void vurk38(qrflow_geta geta,
            const int *n,
            const int *p,
            double *t,
            const double *tend,
            double *q,
            const int *ldq,
            double *rlog,
            double *h,
            const double *tol,
            int *istat,
            int *inarr,
            double *rearr,
            int *info);

/**
 * vurk38, as Fortran 77 names it.
 */
void vurk38_(qrflow_geta geta,
             const int *n,
             const int *p,
             double *t,
             const double *tend,
             double *q,
             const int *ldq,
             double *rlog,
             double *h,
             const double *tol,
             int *istat,
             int *inarr,
             double *rearr,
             int *info);

/**
 * Householder reflectors in the v variables, the 3/8 rule, variable step.
 * Arguments: see qrflow_classic_code.
 */
void vvrk38(qrflow_geta geta,
            const int *n,
            const int *p,
            double *t,
            const double *tend,
            double *q,
            const int *ldq,
            double *rlog,
            double *h,
            const double *tol,
            int *istat,
            int *inarr,
            double *rearr,
            int *info);

/**
 * vvrk38, as Fortran 77 names it.
 */
void vvrk38_(qrflow_geta geta,
             const int *n,
             const int *p,
             double *t,
             const double *tend,
             double *q,
             const int *ldq,
             double *rlog,
             double *h,
             const double *tol,
             int *istat,
             int *inarr,
             double *rearr,
             int *info);

/**
 * Householder reflectors in the w variables, the 3/8 rule, variable step.
 * Arguments: see qrflow_classic_code.
 */
void vwrk38(qrflow_geta geta,
            const int *n,
            const int *p,
            double *t,
            const double *tend,
            double *q,
            const int *ldq,
            double *rlog,
            double *h,
            const double *tol,
            int *istat,
            int *inarr,
            double *rearr,
            int *info);

/**
 * vwrk38, as Fortran 77 names it.
 */
void vwrk38_(qrflow_geta geta,
             const int *n,
             const int *p,
             double *t,
             const double *tend,
             double *q,
             const int *ldq,
             double *rlog,
             double *h,
             const double *tol,
             int *istat,
             int *inarr,
             double *rearr,
             int *info);

/**
 * Givens rotators by their angles, the 3/8 rule, variable step.
 * Arguments: see qrflow_classic_code.
 */
void vtrk38(qrflow_geta geta,
            const int *n,
            const int *p,
            double *t,
            const double *tend,
            double *q,
            const int *ldq,
            double *rlog,
            double *h,
            const double *tol,
            int *istat,
            int *inarr,
            double *rearr,
            int *info);

/**
 * vtrk38, as Fortran 77 names it.
 */
void vtrk38_(qrflow_geta geta,
             const int *n,
             const int *p,
             double *t,
             const double *tend,
             double *q,
             const int *ldq,
             double *rlog,
             double *h,
             const double *tol,
             int *istat,
             int *inarr,
             double *rearr,
             int *info);

/**
 * Householder reflectors in the u variables, Dormand-Prince 5(4), variable step.
 * Arguments: see qrflow_classic_code.
 */
void vudp5(qrflow_geta geta,
           const int *n,
           const int *p,
           double *t,
           const double *tend,
           double *q,
           const int *ldq,
           double *rlog,
           double *h,
           const double *tol,
           int *istat,
           int *inarr,
           double *rearr,
           int *info);

/**
 * vudp5, as Fortran 77 names it.
 */
void vudp5_(qrflow_geta geta,
            const int *n,
            const int *p,
            double *t,
            const double *tend,
            double *q,
            const int *ldq,
            double *rlog,
            double *h,
            const double *tol,
            int *istat,
            int *inarr,
            double *rearr,
            int *info);

/**
 * Householder reflectors in the v variables, Dormand-Prince 5(4), variable step.
 * Arguments: see qrflow_classic_code.
 */
void vvdp5(qrflow_geta geta,
           const int *n,
           const int *p,
           double *t,
           const double *tend,
           double *q,
           const int *ldq,
           double *rlog,
           double *h,
           const double *tol,
           int *istat,
           int *inarr,
           double *rearr,
           int *info);

/**
 * vvdp5, as Fortran 77 names it.
 */
void vvdp5_(qrflow_geta geta,
            const int *n,
            const int *p,
            double *t,
            const double *tend,
            double *q,
            const int *ldq,
            double *rlog,
            double *h,
            const double *tol,
            int *istat,
            int *inarr,
            double *rearr,
            int *info);

/**
 * Householder reflectors in the w variables, Dormand-Prince 5(4), variable step.
 * Arguments: see qrflow_classic_code.
 */
void vwdp5(qrflow_geta geta,
           const int *n,
           const int *p,
           double *t,
           const double *tend,
           double *q,
           const int *ldq,
           double *rlog,
           double *h,
           const double *tol,
           int *istat,
           int *inarr,
           double *rearr,
           int *info);

/**
 * vwdp5, as Fortran 77 names it.
 */
void vwdp5_(qrflow_geta geta,
            const int *n,
            const int *p,
            double *t,
            const double *tend,
            double *q,
            const int *ldq,
            double *rlog,
            double *h,
            const double *tol,
            int *istat,
            int *inarr,
            double *rearr,
            int *info);

/**
 * Givens rotators by their angles, Dormand-Prince 5(4), variable step.
 * Arguments: see qrflow_classic_code.
 */
void vtdp5(qrflow_geta geta,
           const int *n,
           const int *p,
           double *t,
           const double *tend,
           double *q,
           const int *ldq,
           double *rlog,
           double *h,
           const double *tol,
           int *istat,
           int *inarr,
           double *rearr,
           int *info);

/**
 * vtdp5, as Fortran 77 names it.
 */
void vtdp5_(qrflow_geta geta,
            const int *n,
            const int *p,
            double *t,
            const double *tend,
            double *q,
            const int *ldq,
            double *rlog,
            double *h,
            const double *tol,
            int *istat,
            int *inarr,
            double *rearr,
            int *info);

/**
 * The equation for Q with Gram-Schmidt, Fehlberg 4(5), variable step.
 * Arguments: see qrflow_classic_code.
 */
void prk45(qrflow_geta geta,
           const int *n,
           const int *p,
           double *t,
           const double *tend,
           double *q,
           const int *ldq,
           double *rlog,
           double *h,
           const double *tol,
           int *istat,
           int *inarr,
           double *rearr,
           int *info);

/**
 * prk45, as Fortran 77 names it.
 */
void prk45_(qrflow_geta geta,
            const int *n,
            const int *p,
            double *t,
            const double *tend,
            double *q,
            const int *ldq,
            double *rlog,
            double *h,
            const double *tol,
            int *istat,
            int *inarr,
            double *rearr,
            int *info);

/**
 * qrflow_spectrum in the classic style.
 *
 *  1 getf    the right-hand side.
 *  2 getdf   its Jacobian, filled as by qrflow_geta; not used if ijac is 0.
 *  3 ijac    1 to use getdf, or 0 for differences.
 *  4 n       the size of the system.
 *  5 p       the number of exponents, from 1 to n.
 *  6 y       n values. In: the state at t = 0. Out: the last good state.
 *  7 times   3 values. In: the transient, then the duration. Out: the third is the time of y.
 *  8 tol     from 1e-14 to 1.
 *  9 expo    p exponents, written only with status 0 or 13.
 * 10 stderrs their p standard errors, likewise.
 * 11 inarr   handed to getf and getdf untouched; may be NULL.
 * 12 rearr   likewise.
 * 13 info    out: the status, or -k if argument k is invalid.
 */
void qrflyp(qrflow_getf getf,
            qrflow_getf getdf,
            const int *ijac,
            const int *n,
            const int *p,
            double *y,
            double *times,
            const double *tol,
            double *expo,
            double *stderrs,
            int *inarr,
            double *rearr,
            int *info);

/**
 * qrflyp, as Fortran 77 names it.
 */
void qrflyp_(qrflow_getf getf,
             qrflow_getf getdf,
             const int *ijac,
             const int *n,
             const int *p,
             double *y,
             double *times,
             const double *tol,
             double *expo,
             double *stderrs,
             int *inarr,
             double *rearr,
             int *info);

/**
 * qrflyp for a map: getf stores the next state, and argument 8 is the step dt.
 */
void qrfmap(qrflow_getf getf,
            qrflow_getf getdf,
            const int *ijac,
            const int *n,
            const int *p,
            double *y,
            double *times,
            const double *dt,
            double *expo,
            double *stderrs,
            int *inarr,
            double *rearr,
            int *info);

/**
 * qrfmap, as Fortran 77 names it.
 */
void qrfmap_(qrflow_getf getf,
             qrflow_getf getdf,
             const int *ijac,
             const int *n,
             const int *p,
             double *y,
             double *times,
             const double *dt,
             double *expo,
             double *stderrs,
             int *inarr,
             double *rearr,
             int *info);

/**
 * qrflow_bvp in the classic style.
 *
 *  1 geta    stores A(t).
 *  2 getf    stores the n values of f(t), with the arguments of geta; not used if iforce is 0.
 *  3 iforce  1 to use getf, or 0.
 *  4 n       the size of the system.
 *  5 ba      n by n: the conditions are ba x(a) + bb x(b) = c.
 *  6 bb      n by n.
 *  7 c       n values.
 *  8 nt      the number of times, at least 2.
 *  9 times   in order from a to b.
 * 10 tol     from 1e-14 to 1.
 * 11 x       n by nt: the solution, written only with status 0 or 13.
 * 12 cond    the condition number, written with status 0, 4 or 13.
 * 13 inarr   handed to geta and getf untouched; may be NULL.
 * 14 rearr   likewise.
 * 15 info    out: the status, or -k if argument k is invalid.
 */
void qrfbvp(qrflow_geta geta,
            qrflow_geta getf,
            const int *iforce,
            const int *n,
            const double *ba,
            const double *bb,
            const double *c,
            const int *nt,
            const double *times,
            const double *tol,
            double *x,
            double *cond,
            int *inarr,
            double *rearr,
            int *info);

/**
 * qrfbvp, as Fortran 77 names it.
 */
void qrfbvp_(qrflow_geta geta,
             qrflow_geta getf,
             const int *iforce,
             const int *n,
             const double *ba,
             const double *bb,
             const double *c,
             const int *nt,
             const double *times,
             const double *tol,
             double *x,
             double *cond,
             int *inarr,
             double *rearr,
             int *info);

/**
 * qrflow_evans in the classic style. A, xl, xr and dlog are COMPLEX*16.
 *
 *  1 geta    stores A(t).
 *  2 n       the size of the system.
 *  3 k       the columns that start at a.
 *  4 times   a, the matching point and b.
 *  5 xl      n by k: X- at a.
 *  6 xr      n by n - k: X+ at b.
 *  7 tol     from 1e-14 to 1.
 *  8 dlog    the logarithm of the determinant, written only with status 0.
 *  9 inarr   handed to geta untouched; may be NULL.
 * 10 rearr   likewise.
 * 11 info    out: the status, or -k if argument k is invalid.
 */
void qrfevn(qrflow_geta geta,
            const int *n,
            const int *k,
            const double *times,
            const double *xl,
            const double *xr,
            const double *tol,
            double *dlog,
            int *inarr,
            double *rearr,
            int *info);

/**
 * qrfevn, as Fortran 77 names it.
 */
void qrfevn_(qrflow_geta geta,
             const int *n,
             const int *k,
             const double *times,
             const double *xl,
             const double *xr,
             const double *tol,
             double *dlog,
             int *inarr,
             double *rearr,
             int *info);

/**
 * Makes a solver for the leading `p` columns of a system of size `n`, with 1 <= p <= n, and stores
 * it in `*out`. `user` is handed to every callback, and may be NULL.
 */
int qrflow_new(int n, int p, void *user, qrflow **out);

/**
 * qrflow_new for X' = A(t)X with complex A and X, by a matrix or by products. A complex number is two doubles.
 *
 * The callbacks' matrices are complex, and so are X, Q, its complement, the unit triangle, A~ and covariant vectors. Sizes and
 * leading dimensions count complex entries. R has a positive diagonal, so log R and the p exponents are real. qrflow_floquet
 * gives p multipliers, with no conjugates added.
 */
int qrflow_new_complex(int n,
                       int p,
                       void *user,
                       qrflow **out);

/**
 * Frees `s`, which may be NULL. From the handle's own callback or observer, it only sets the message.
 */
void qrflow_free(qrflow *s);

/**
 * Gives A(t), or the Jacobian of the field, as the matrix that `a` stores. It replaces products.
 *
 * Setters come in any order before qrflow_start. Those of tolerance, step size and observer also
 * act in mid-run. After a change of method, or of the kind of callbacks, the run must be started
 * again.
 */
int qrflow_set_matrix(qrflow *s, qrflow_matrix_fn a);

/**
 * Gives A(t), or the Jacobian of the field, by the products that `a` computes. It replaces a
 * matrix, and memory is then O(np).
 */
int qrflow_set_apply(qrflow *s, qrflow_apply_fn a);

/**
 * Makes the system y' = f(t, y), with X its tangent flow. Without a matrix or products, the
 * Jacobian is differenced.
 */
int qrflow_set_field(qrflow *s, qrflow_field_fn f);

/**
 * Makes the system a map with the step `dt` > 0, in place of a field: `map` stores y(t + dt) from
 * (t, y). A matrix or products give its derivative at (t, y); with neither, it is differenced. If
 * `map` is NULL there is no state, and X(t + dt) = A(t) X.
 *
 * Time stays on the grid t0 + k dt. qrflow_advance ends at the first grid time that is not before
 * tend, allowing for rounding, and going backward is status 7. Exponents are per unit of time. A
 * column that the derivative annihilates has the exponent -INFINITY until the averages are reset,
 * and the others go on. The method, the tolerances and the step sizes are not used.
 */
int qrflow_set_map(qrflow *s, qrflow_field_fn map, double dt);

/**
 * Forgets all callbacks but the observer, those of events included, so that the handle can serve another kind of
 * system.
 */
int qrflow_clear_system(qrflow *s);

/**
 * Chooses the `method`, QRFLOW_AUTO to QRFLOW_DISCRETE, and the `pair`, QRFLOW_AUTO to
 * QRFLOW_SPARSE_RADAU. Every combination works.
 */
int qrflow_set_method(qrflow *s, int method, int pair);

/**
 * Sets the error allowed in one step; both default to 1e-8. A component y of the state may be off
 * by `atol` + `rtol` |y|. An entry x of Q or of the increment of log R has no units, and may be
 * off by `rtol` (1 + |x|), with `atol` in place of a zero `rtol`. That tolerance must be from
 * 1e-14 to 1.
 */
int qrflow_set_tolerance(qrflow *s, double rtol, double atol);

/**
 * Gives each component of the state its own `atol`: n values, which are copied. NULL returns to
 * the common one.
 */
int qrflow_set_state_tolerances(qrflow *s, const double *atol);

/**
 * States the relative size of the errors in f and in its Jacobian, at most 0.01: 6e-8 for single precision. Increments and
 * tolerances are never finer than it allows. With 0, the default, it is measured. It acts from the next call, and is not
 * kept in a checkpoint.
 */
int qrflow_set_precision(qrflow *s,
                         double precision);

/**
 * Spreads a large run over this many `threads`, up to 1024. The default is 1, and 0 means one for each core that the process may use.
 *
 * More than 1 promises that the field, the map and the products may be called from several threads at once. All other callbacks
 * stay on the calling thread. The results are the same bits for any number, if a column's product does not depend on k.
 * It is not kept in a checkpoint.
 */
int qrflow_set_threads(qrflow *s,
                       int threads);

/**
 * Unless `smooth` is 0, promises that f has no jump or pulse but at declared events, so that nothing searches for one.
 * Nearby orbits still verify the run. It acts from the next call, and is not kept in a checkpoint.
 */
int qrflow_set_smooth(qrflow *s, int smooth);

/**
 * Gives the entries of A that are ever non-zero, in compressed columns counted from 0: column j has the rows
 * `rows`[k] for `column_starts`[j] <= k < `column_starts`[j + 1]. They are copied, and NULL `column_starts` forgets them.
 *
 * It is optional: without it the library finds the pattern itself. The values come from the matrix, the products
 * or the field, as ever. A pattern that lacks an entry may cost time, but never gives a wrong result. A run that is
 * already using a pattern keeps that one.
 */
int qrflow_set_sparsity(qrflow *s,
                        const int *column_starts,
                        const int *rows);

/**
 * Takes steps of size |h|, which must not be zero, with no error control.
 */
int qrflow_set_fixed_step(qrflow *s, double h);

/**
 * Takes variable steps, as by default. The next has size |h|, or is chosen if `h` is 0.
 */
int qrflow_set_variable_step(qrflow *s, double h);

/**
 * Bounds variable steps by `h` > 0, so that they cannot jump over a brief event. INFINITY lifts
 * the bound.
 */
int qrflow_set_max_step(qrflow *s, double h);

/**
 * Makes a call return 1 after `attempts` > 0 attempted steps. The default is ten million variable
 * steps, and no limit on fixed ones.
 */
int qrflow_set_step_limit(qrflow *s, int64_t attempts);

/**
 * Sets the `observer`, or removes it if NULL. It does not change the steps taken.
 */
int qrflow_set_observer(qrflow *s, qrflow_observer_fn observer);

/**
 * Asks for all of R from the next start, if `track` is not zero. See qrflow_get_unit_triangle.
 */
int qrflow_set_track_r(qrflow *s, int track);

/**
 * Declares `m` events for a field, or removes them if `m` is 0. Event i, counted from 0, happens where
 * value i of `g` passes through zero: rising with t if `directions[i]` is 1, falling if it is -1, and
 * either way if it is 0. The directions are copied; NULL means all 0.
 *
 * `reset` changes the state at an event. With NULL it goes on as it is. Either way f and its Jacobian may
 * jump there, and the tangents get the saltation matrix. Both callbacks must be functions of their
 * arguments alone, and are also called beside the orbit. A column that a reset annihilates moves to the
 * end, and has the exponent -INFINITY.
 *
 * A step ends at each event; see qrflow_get_events. With the directions 1 and -1, a reset that carries g over
 * zero fires nothing. Nor does a start with g = 0, unless the event's reset changes the state and g depends on y.
 * The directions 2 and -2 are the same, but the event also fires at once when a start or a reset leaves g beyond
 * its surface. Such events fire one by one, always the lowest that is due, until none is.
 *
 * An event that changes nothing, where f is smooth, is only recorded. Any others that accumulate, a cascade that does
 * not end, and an orbit that slides along a surface or grazes it, give status 12. Going backward with a reset is status 7.
 */
int qrflow_set_events(qrflow *s,
                      int m,
                      qrflow_event_fn g,
                      const int *directions,
                      qrflow_reset_fn reset);

/**
 * Makes the last `k` variables of a field modes, such as on and off, or stuck and slipping. Only a reset changes them, and
 * callbacks see them exactly as it left them, so they may be tested with ==. What the field and the Jacobian write for
 * them is ignored. They have no exponents, so p must be at most n - k, and their rows of Q are 0.
 *
 * It acts from the next start. A checkpoint has the modes, and a handle that states none takes their number from it.
 */
int qrflow_set_modes(qrflow *s,
                     int k);

/**
 * Stores `m` values in `fired`, where m must be the number of events: for each event, 1 if the last step ended where it rose through zero, -1 if
 * it fell, and 0 if it did not fire there. The state is then that after the reset. Call it from the
 * observer, or after qrflow_step.
 */
int qrflow_get_events(const qrflow *s,
                      int m,
                      int *fired);

/**
 * Starts, or starts again, at time `t0`. `y0` is the n values of the state with a field, and must
 * be NULL without one. `x0` is any n by p matrix of full rank, with leading dimension `ldx`. NULL
 * gives generic columns from a fixed seed: columns of the identity can lie in an invariant
 * subspace, and so miss the largest exponents.
 */
int qrflow_start(qrflow *s, double t0, const double *y0, const double *x0, int ldx);

/**
 * Takes one accepted step towards `tend`, and not past it.
 */
int qrflow_step(qrflow *s, double tend);

/**
 * Integrates to exactly `tend`, which may lie on either side of the current time. For a map, see
 * qrflow_set_map.
 */
int qrflow_advance(qrflow *s, double tend);

/**
 * Advances until the standard error of every exponent is at most `target` > 0. The status is 1 if
 * `tend` comes first.
 */
int qrflow_advance_until(qrflow *s, double target, double tend);

/**
 * Adds `k` columns at the current time, so that p grows by k: those of the n by k matrix `x`, with
 * leading dimension `ldx`, or generic ones if `x` is NULL. The other columns go on undisturbed.
 */
int qrflow_add_columns(qrflow *s, int k, const double *x, int ldx);

/**
 * Ends a transient: the exponents and their errors start from here. Q and log R go on.
 */
int qrflow_reset_averages(qrflow *s);

/**
 * Starts the window of qrflow_get_window_exponents here.
 */
int qrflow_reset_window(qrflow *s);

/**
 * Makes R the identity, so that qrflow_get_log_r and qrflow_get_unit_triangle give the factor of the interval that
 * starts here. The steps and the exponents go on as they would have.
 */
int qrflow_reset_r(qrflow *s);

/**
 * Writes a checkpoint to the file `path`. An older file there is replaced atomically. On
 * Windows the path is in UTF-8.
 *
 * On a distributed handle it is collective, and each rank names a file of its own. No older file is
 * replaced until every rank has its new one on disk.
 */
int qrflow_save(const qrflow *s, const char *path);

/**
 * Resumes from the checkpoint `path`, with its method, tolerances and step sizes. The handle must
 * have the same n and p, and its callbacks set; it need not have been started.
 *
 * On a distributed handle it is collective. If one rank fails, all do, and no handle changes. Files
 * of different times or different runs get status 8.
 */
int qrflow_load(qrflow *s, const char *path);

/**
 * Starts a run at time `t0` in which the caller owns X and evolves it by any means. The handle has
 * no callbacks, and keeps nothing of size n. `x` is n by p, with leading dimension `ldx`, and is
 * replaced by its Q. If `fill` is not zero, it first gets generic columns.
 *
 * Exponents, errors, the dimension, resets, qrflow_save and qrflow_load then work as ever. Calls
 * that need Q or a system get status 7.
 *
 * After any failure the handle is unchanged. After status 5 or 7 so is x. After status 3 (x is not
 * finite), 4 (its columns are dependent) or 6 (the sum failed), x is undefined: it may have been
 * filled, scaled or partly factored.
 *
 * On a distributed handle it is collective. Ranks that differ in `t0`, p or `fill` get status 7.
 */
int qrflow_start_external(qrflow *s, double t0, double *x, int ldx, int fill);

/**
 * Says that `x` has reached time `t`. It is replaced by its Q, and log R and the averages move on.
 * Unless it is NULL, `r` gets this interval's factor R: p by p, with no gap between columns.
 *
 * Status 4 means that the columns have collapsed too far to be told apart, so push more often;
 * status 3, that x is not finite; status 6, that the sum failed. After these three x is undefined: it
 * may have been scaled or partly factored. After status 7 it is unchanged. After any failure `r` is
 * unchanged, and the time and the averages are those of the last good push.
 *
 * On a distributed handle it is collective. Ranks that differ in `t` get status 7.
 */
int qrflow_push(qrflow *s, double t, double *x, int ldx, double *r);

/**
 * Spreads the rows of a caller's X over ranks. Call it before qrflow_start_external or qrflow_load.
 * n is then this rank's number of rows, at least p, and `first_row` is its first, counted from 0.
 *
 * Four calls are then collective: qrflow_start_external, qrflow_push, qrflow_save and qrflow_load.
 * Every rank makes them in the same order, and all get the same status. Where ranks fail in different
 * ways, 7 goes before 5, and 5 before 8. Every other call is local and never sums: this one, the other
 * setters, the getters, the resets and qrflow_free.
 *
 * `sum` is the only communication: one or two calls a push, up to six for columns that are ill
 * conditioned or extreme in size, and a few for a start, a save or a load, each on at most
 * p (p + 1) / 2 + 1 numbers. It must give every rank the same bits, as MPI_Allreduce does. If it
 * fails, the status is 6; it must then fail on every rank, as there is no other way to tell them.
 */
int qrflow_set_distributed(qrflow *s, int64_t first_row, qrflow_sum_fn sum);

/**
 * The time of the last accepted step; NaN, with a message, if the handle has none to give.
 */
double qrflow_time(const qrflow *s);

/**
 * Stores the size of the system in `*n` and the current number of columns in `*p`. Either may be
 * NULL.
 */
int qrflow_get_shape(const qrflow *s, int *n, int *p);

/**
 * Stores the relative size of the errors in f, or in A for a linear system, in `*precision`: the one that was stated,
 * or else the latest that was measured. It is 2.2e-16 until more than plain rounding has been found.
 */
int qrflow_get_precision(const qrflow *s, double *precision);

/**
 * Stores in `*tolerance` the loosest tolerance to which the model's precision has raised the one that was set, since the
 * averages began; or 0 if it has not.
 */
int qrflow_get_raised_tolerance(const qrflow *s,
                                double *tolerance);

/**
 * Stores the method and the pair now in use in `*method` and `*pair`; either may be NULL. With
 * QRFLOW_RADAU the method reads QRFLOW_PROJECTED, and with QRFLOW_SPARSE_RADAU it reads QRFLOW_DISCRETE.
 * Without a flow they read QRFLOW_DISCRETE and QRFLOW_AUTO.
 */
int qrflow_get_method(const qrflow *s, int *method, int *pair);

/**
 * Stores Q in the n by p matrix `q`, with leading dimension `ldq`. R has a positive diagonal.
 */
int qrflow_get_q(const qrflow *s, double *q, int ldq);

/**
 * Stores the p values of log R(i,i) in `rlog`, the starting matrix's share included. See also qrflow_reset_r.
 */
int qrflow_get_log_r(const qrflow *s, double *rlog);

/**
 * Stores the n values of the state in `y`. It needs a field.
 */
int qrflow_get_state(const qrflow *s, double *y);

/**
 * Stores an orthonormal basis of the complement of Q in the n by n - p matrix `basis`, with
 * leading dimension `ldb`. It is not continuous in t. For p = n nothing is written.
 */
int qrflow_get_complement(const qrflow *s, double *basis, int ldb);

/**
 * Stores the unit upper triangle U of R = diag(exp(log R)) U in the p by p matrix `u`, with
 * leading dimension `ldu`. It needs qrflow_set_track_r. The status is 3 if U has overflowed.
 */
int qrflow_get_unit_triangle(const qrflow *s, double *u, int ldu);

/**
 * Stores the logs of the p singular values of X in `log_sigma`, in descending order, however wide their range. It needs
 * qrflow_set_track_r. After qrflow_reset_r, or from orthonormal columns, they are those of the flow's Jacobian on the columns.
 */
int qrflow_get_singular_values(const qrflow *s,
                               double *log_sigma);

/**
 * Stores the upper triangular coefficient of R' = A~ R in the p by p matrix `a`, with leading
 * dimension `lda`. It calls the system.
 */
int qrflow_get_a_tilde(const qrflow *s, double *a, int lda);

/**
 * Gives the solution at any time `t` within the last step, without calling the system: an
 * orthonormal Q in the n by p matrix `q` with leading dimension `ldq`, p values in `rlog`, and the
 * state in `y`. Each of the three may be NULL. The interpolant has order 3 for RK38, 4 for DP5 and
 * RKF45, 6 for DOP853, and 3 for Radau.
 */
int qrflow_interpolate(const qrflow *s, double t, double *q, int ldq, double *rlog, double *y);

/**
 * Stores p `exponents`, in column order: the growth of log R per unit of elapsed time since the
 * column's origin, which is the start, the last reset, or the time it was added. Unless it is
 * NULL, `standard_errors` gets p values, which are INFINITY while the run is too short to have
 * one.
 *
 * The status is 7 if no time has elapsed. A column added at this very time reads 0.
 */
int qrflow_get_exponents(const qrflow *s, double *exponents, double *standard_errors);

/**
 * Stores the p `exponents` since the last qrflow_reset_window, or since their origin.
 */
int qrflow_get_window_exponents(const qrflow *s, double *exponents);

/**
 * Stores the p `exponents` as they were at the earlier time `t` of the present average, to show how they have
 * converged. They are interpolated within the batches that give the standard errors, of which a long run has 512 to
 * 1024. A column that was added at `t` or later reads NaN.
 */
int qrflow_get_past_exponents(const qrflow *s, double t, double *exponents);

/**
 * Stores the p `exponents` at this instant: the diagonal of A~, negated in a backward run; for a
 * map, those of the next step. It calls the system.
 */
int qrflow_get_instant_exponents(const qrflow *s, double *exponents);

/**
 * Stores the statistic `which`, QRFLOW_STEPS or one of its kind, in `*value`. Counts run from the
 * start, across calls and checkpoints.
 */
int qrflow_get_statistic(const qrflow *s, int which, int64_t *value);

/**
 * Stores in `counts`, for each of the p columns, the rejected attempts in which it was the first
 * to fail.
 */
int qrflow_get_column_rejections(const qrflow *s, int64_t *counts);

/**
 * Stores the Kaplan-Yorke dimension of the current exponents in `*dimension`. If they do not yet
 * sum to less than zero, and p < n, the status is 11 and the value is a lower bound.
 */
int qrflow_get_dimension(const qrflow *s, double *dimension);

/**
 * Stores the sum of the positive exponents in `*sum`. If none is negative, and p < n, the status
 * is 11 and the value is a lower bound.
 */
int qrflow_get_positive_sum(const qrflow *s, double *sum);

/**
 * Compares the handle's matrix or products with differences of its field, at time `t` and the n
 * values of `y`, and at a point nearby. It needs no start. The status is 10 if they disagree.
 *
 * With status 0 or 10, the worst entry goes to `*row` and `*column`, counted from 1; its relative
 * error, from 0 to 1, to `*error`; and 1 to `*transposed` if the transpose would have been right,
 * else 0. Each of the four may be NULL.
 */
int qrflow_check_jacobian(qrflow *s, double t, const double *y, int *row, int *column, double *error, int *transposed);

/**
 * Compares the tangent flow, over up to a few hundred steps ahead, with orbits that start nearby. It also looks for a
 * growing mode that the columns lack, and scans the time since the start for brief pulses. The handle is left as it was,
 * but for its counts of calls, and the observer is not called.
 *
 * The status is 0 if they agree, 10 if a given Jacobian is at fault, and otherwise 13, with a message that says
 * what to supply. With those three, `*discrepancy` gets their relative difference; it may be NULL. A gap counts
 * by what it does to the exponents. A linear system has no orbits, and gets only the other two checks. If no step
 * can be taken ahead, the status is that of the step.
 */
int qrflow_verify(qrflow *s,
                  double *discrepancy);

/**
 * Turns every check and repair of qrflow_find_spectrum off if `on` is 0, and otherwise on, as by default. That is for a tangent
 * that is approximate, or that differs from the field's on purpose. It is not kept in a checkpoint.
 */
int qrflow_set_verification(qrflow *s,
                            int on);

/**
 * qrflow_spectrum with the handle's system and settings, such as a largest step: starts from the n
 * values of `y0` at t = 0, runs for `transient`, resets the averages and runs for `duration`. The
 * results are then read from the handle. The observer is not called.
 *
 * After 5 or 10 the handle is as it was. After 1, 2, 3, 6 and 12 it is at the last accepted step of the new run,
 * and after 13 at its end.
 */
int qrflow_find_spectrum(qrflow *s, const double *y0, double transient, double duration);

/**
 * Covariant Lyapunov vectors at t + k `spacing` for k from 0 to `count` - 1, where t is the handle's
 * time. For a map the spacing is rounded up to whole steps. The handle ends at t + count spacing,
 * with its averages carried along, so the next call goes on without a seam.
 *
 * tolerance  the angle to which the vectors are wanted.
 * longest    the library looks ahead of the last sample until they are that good, but no further
 *            than this time. The observer is not called meanwhile.
 * y          n by count: the states. It may be NULL, and is not written for a linear system.
 * v          n by p by count: unit vectors, each with a positive product with its column of Q.
 * growth     p by count: the log of each vector's stretch up to the next sample; or NULL.
 * errors     p values: each vector's worst estimated angle, from the look-ahead and from too short a
 *            past, which counts from the last time that the run turned round.
 *
 * If an error is above `tolerance`, as for equal exponents, the status is 1 and all outputs are still
 * written. So they are if the look-ahead fails, and the status is then that of its failure.
 *
 * If the samples themselves cannot be had, y, v and growth are NaN and the errors are pi/2. After the
 * step limit (1), which holds from each sample to the next, the handle is then as it was; after 2, 3, 6
 * and 12 it is at its last accepted step. After 5 the handle is as it was, and the outputs are
 * untouched or NaN.
 */
int qrflow_covariant_vectors(qrflow *s,
                             int count,
                             double spacing,
                             double tolerance,
                             double longest,
                             double *y,
                             double *v,
                             double *growth,
                             double *errors);

/**
 * The p leading Floquet exponents of a periodic A(t), or of the orbit of that `period`, stable or
 * not, on which the current state lies. The handle is left as it was, and its tolerance applies.
 *
 * Multiplier j is exp(period exponents[j] + i phases[j]). They come in descending order, with
 * `phases` in (-pi, pi] and the positive one of a pair first. `errors` estimates the errors of the
 * `exponents`, and may be NULL.
 *
 * An orbit that does not close is status 7. The status is 11 if the modulus of multiplier p cannot be
 * told from that of the next, or the columns do not close; the outputs are then still written. After
 * any other failure they are not. With a fixed step, the errors come from a period at half of it.
 */
int qrflow_floquet(qrflow *s, double period, double *exponents, double *phases, double *errors);

/**
 * qrflow_floquet, with the unit vectors at the current point in the n by p matrix `v`, with leading dimension `ldv`.
 *
 * A complex pair has the real and the imaginary part of its first vector in two columns, as in LAPACK. The largest entry of
 * each vector is real and positive. A point on the surface of a reset is status 7.
 */
int qrflow_floquet_vectors(qrflow *s,
                           double period,
                           double *exponents,
                           double *phases,
                           double *errors,
                           double *v,
                           int ldv);

/**
 * Takes the handle's state and `*period` as a guess, and starts the handle again, at the same time, on a periodic orbit near
 * it. `*period` gets its least period. `known_period` is 1 for a forced system or a map, and 0 otherwise.
 *
 * With p < n the search uses only a few more columns than p, which must cover the multipliers that are not small. Until the
 * handle moves on, qrflow_floquet follows the orbit that was found, however unstable it is.
 *
 * If it finds none, or only a point at rest in a flow, the status is 1. After any failure the handle is as it was.
 */
int qrflow_find_orbit(qrflow *s,
                      double *period,
                      int known_period);

/**
 * qrflow_find_orbit from the n by `count` matrix `points` in place of the state, for an orbit too unstable to follow from one
 * point. They divide the period evenly from the handle's time, and are replaced by those that divide the least period.
 */
int qrflow_find_orbit_through(qrflow *s,
                              int count,
                              double *points,
                              double *period,
                              int known_period);

/**
 * The `p` leading Lyapunov exponents of y' = f(t, y), a system of size `n`, in one call.
 *
 * field            the right-hand side.
 * jacobian         its Jacobian; or NULL, for differences.
 * user             handed to both.
 * y                n values. In: the state at t = 0. Out: the last good state.
 * transient        the time, 0 or more, for which the state and a generic frame first run.
 * duration         the time after that, over which the exponents are averaged.
 * tolerance        from 1e-14 to 1; see qrflow_set_tolerance.
 * exponents        p values, written only with status 0 or 13.
 * standard_errors  likewise, or NULL; see qrflow_get_exponents.
 * t                gets the time of the last good state; or NULL.
 *
 * There is no step limit, except that a run which is all but stalled, returns 1. So does a stiff one
 * that is too large and dense for an implicit method, as soon as it is seen to need ten million steps.
 * After 1, 2, 3, 6, 12 and 13, `y` and `t` are written.
 *
 * The run is verified along its way, as by qrflow_verify, and may be made again from the start with more care.
 */
int qrflow_spectrum(int n,
                    int p,
                    qrflow_field_fn field,
                    qrflow_matrix_fn jacobian,
                    void *user,
                    double *y,
                    double transient,
                    double duration,
                    double tolerance,
                    double *exponents,
                    double *standard_errors,
                    double *t);

/**
 * qrflow_spectrum for a `map` with the step `dt`, as in qrflow_set_map. `jacobian` is its derivative,
 * or NULL. The transient and the duration are times, so with dt = 1 they count iterations.
 */
int qrflow_map_spectrum(int n,
                        int p,
                        qrflow_field_fn map,
                        qrflow_matrix_fn jacobian,
                        void *user,
                        double *y,
                        double transient,
                        double duration,
                        double dt,
                        double *exponents,
                        double *standard_errors,
                        double *t);

/**
 * qrflow_spectrum for many `members`, each with `k` parameters, several times as fast for small systems.
 * Each array has a column for each member, and no member's result depends on another.
 *
 * jacobian         or NULL, for differences.
 * dt               0 for a flow, or the step of a map, which ignores `tolerance`.
 * parameters       k by members; NULL will do if k is 0.
 * y                n by members. In: the states at t = 0. Out: the last good states.
 * exponents        p by members, and NaN for a member that has failed, unless its status is 13.
 * standard_errors  likewise, or NULL.
 * statuses         one for each member. qrflow_last_error has the message of the last that failed.
 *
 * A member that fails does not fail the call; one whose start is not finite gets status 7. A callback
 * that stops the call gives status 6, to the call and to each unfinished member. After any other
 * failure of the call, nothing is written, not even `statuses`.
 */
int qrflow_ensemble(int n,
                    int p,
                    int members,
                    int k,
                    qrflow_batch_fn field,
                    qrflow_batch_fn jacobian,
                    void *user,
                    double dt,
                    const double *parameters,
                    double *y,
                    double transient,
                    double duration,
                    double tolerance,
                    double *exponents,
                    double *standard_errors,
                    int *statuses);

/**
 * The finite-time exponents of many `members` of a flow, as for an FTLE field: log(sigma) / |t1 - t0|, for the singular values
 * of the flow's Jacobian from `t0` to `t1`, in either direction.
 *
 * `y` holds the states at t0, and `exponents` is n by members, each column in descending order. The other arguments and the
 * failures are as for qrflow_ensemble. A Jacobian that is grossly wrong fails the call, with status 10.
 */
int qrflow_finite_time(int n,
                       int members,
                       int k,
                       qrflow_batch_fn field,
                       qrflow_batch_fn jacobian,
                       void *user,
                       const double *parameters,
                       double *y,
                       double t0,
                       double t1,
                       double tolerance,
                       double *exponents,
                       int *statuses);

/**
 * Solves the real problem x' = A(t) x + f(t), of size `n`, with left x(a) + right x(b) = c.
 *
 * a            stores A(t), and gets NULL for y.
 * forcing      stores f(t), and gets NULL for y; or NULL.
 * user         handed to both.
 * left, right  n by n each, and `c` has n values.
 * times        `count` >= 2 values in order from a to b, which may lie on either side of a.
 * tolerance    from 1e-14 to 1: the error allowed, relative to the size of the solution.
 * x            n by count: gets the solution at those times.
 * condition    gets the factor by which relative errors may grow, with status 0, 4 or 13; or NULL.
 *
 * A problem that is singular to within the tolerance is status 4. If the tolerance cannot be met the status is 13, and x is
 * still written.
 */
int qrflow_bvp(int n,
               qrflow_matrix_fn a,
               qrflow_field_fn forcing,
               void *user,
               const double *left,
               const double *right,
               const double *c,
               int count,
               const double *times,
               double tolerance,
               double *x,
               double *condition);

/**
 * The Evans function of the complex system X' = A(t) X, of size `n`. A complex number is two doubles.
 *
 * a          stores the complex A(t), and gets NULL for y and `user`.
 * times      3 values in order: a, the matching point and b.
 * left       n by `k`, complex: X- at a.
 * right      n by n - k, complex: X+ at b.
 * tolerance  from 1e-14 to 1; see qrflow_set_tolerance.
 * log_d      gets the complex logarithm of det [X-, X+] at the matching point, with its phase in (-pi, pi].
 *
 * The determinant is analytic in any parameter in which A, `left` and `right` are. Dependent columns in either of those are
 * status 4, and its message counts those of `right` from k + 1.
 */
int qrflow_evans(int n,
                 int k,
                 qrflow_matrix_fn a,
                 void *user,
                 const double *times,
                 const double *left,
                 const double *right,
                 double tolerance,
                 double *log_d);

/**
 * The `p` leading Lyapunov exponents of y' = f(t, y(t), y(t - delays[0]), ...), in `n` variables with `m` delays. p may exceed n.
 *
 * `history` gives y for t <= 0. The library chooses a mesh from the `tolerance`, and refines it when the orbit or a column
 * needs that. If no mesh will do, the status is 2. The other arguments are as for qrflow_spectrum.
 */
int qrflow_delay_spectrum(int n,
                          int p,
                          int m,
                          const double *delays,
                          qrflow_delay_fn field,
                          qrflow_history_fn history,
                          void *user,
                          double transient,
                          double duration,
                          double tolerance,
                          double *exponents,
                          double *standard_errors);

/**
 * qrflow_new for the equation of qrflow_delay_spectrum. It starts from its history, so y0 and x0 must be NULL.
 *
 * A step is a stride of up to about the longest delay, and qrflow_advance ends at the first that is not before tend.
 * qrflow_interpolate gives the state, and nothing else, within the history. Calls for matrices, vectors or orbits are status 7.
 */
int qrflow_new_delay(int n,
                     int p,
                     int m,
                     const double *delays,
                     qrflow_delay_fn field,
                     qrflow_history_fn history,
                     void *user,
                     qrflow **out);

/**
 * Gives a delay equation its `jacobian`, and a function `varying` that stores its m delays at any time. Each delay must stay
 * between 0 and the value that qrflow_new_delay got. Either may be NULL.
 */
int qrflow_set_delay_functions(qrflow *s,
                               qrflow_delay_fn jacobian,
                               qrflow_history_fn varying);

/**
 * The `p` leading Lyapunov exponents of dy = f dt + G dW, in `n` variables with `m` Wiener processes.
 *
 * drift         stores f.
 * diffusion     stores the n by m matrix G, as a qrflow_matrix_fn would.
 * stratonovich  0 for Ito's reading, and 1 for Stratonovich's.
 * seed          gives one path of W, wherever a run starts or is paused.
 * dt            the step. The standard errors include its bias, from half steps on the same path.
 *
 * The other arguments are as for qrflow_spectrum.
 */
int qrflow_noisy_spectrum(int n,
                          int p,
                          int m,
                          qrflow_field_fn drift,
                          qrflow_field_fn diffusion,
                          void *user,
                          int stratonovich,
                          uint64_t seed,
                          double dt,
                          double *y,
                          double transient,
                          double duration,
                          double *exponents,
                          double *standard_errors);

/**
 * Adds noise to the handle's field, before its start, as in qrflow_noisy_spectrum. qrflow_clear_system takes it away.
 *
 * Time stays on a grid of steps, as for a map. An event may have a reset, if the drift and not the noise takes the orbit across its
 * surface; otherwise the status is 12. A Jacobian is not used. Calls for matrices, vectors or orbits are status 7.
 */
int qrflow_set_noise(qrflow *s,
                     int m,
                     qrflow_field_fn diffusion,
                     int stratonovich,
                     uint64_t seed,
                     double dt);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* QRFLOW_H */
