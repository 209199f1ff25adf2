/* A hundred million steps on a problem that the theta method solves exactly: a frame that turns at a
   constant rate while its columns grow at the rates 0.3 and -0.7. Only rounding can show. */
#include "timing.h"
#include <sys/resource.h>

static int turning(int n, double t, const double *y, double *a, void *user) {
    const double c = .5 * cos(2 * t), s = .5 * sin(2 * t);
    a[0] = c - .2, a[1] = s + 1, a[2] = s - 1, a[3] = -c - .2;
    return 0;
}

int main(void) {
    qrflow *s;
    double q[4], log_r[2];
    int64_t steps;
    struct rusage usage;
    identity(q, 2, 2);
    require(qrflow_new(2, 2, NULL, &s));
    require(qrflow_set_matrix(s, turning));
    require(qrflow_set_method(s, QRFLOW_THETA, QRFLOW_DP5));
    require(qrflow_set_fixed_step(s, .01));
    require(qrflow_start(s, 0, NULL, q, 2));
    puts("| steps | Q'Q - I | relative error of log R | peak memory, kB |\n|--:|--:|--:|--:|");
    for (double t = 1e3; t <= 1e6; t *= 10) {
        require(qrflow_advance(s, t));
        require(qrflow_get_q(s, q, 2));
        require(qrflow_get_log_r(s, log_r));
        require(qrflow_get_statistic(s, QRFLOW_STEPS, &steps));
        getrusage(RUSAGE_SELF, &usage);
        printf("| %.0e | %.1e | %.1e | %ld |\n", (double)steps, orthogonality_defect(q, 2, 2),
               larger(fabs(log_r[0] / (.3 * t) - 1), fabs(log_r[1] / (-.7 * t) - 1)), usage.ru_maxrss);
    }
    qrflow_free(s);
    return 0;
}
