/* The paper's six examples through the classic codes, against its tables.
   Errors may be 3 times the paper's, and steps 1.3 times. Where it gives no error, the bound is 1e-5. */
#include "linear.h"
#include <stdlib.h>

/* In the order of CODES; 0 where the paper has no figure. */
typedef struct {
    double error[17];
    int steps[17], theta_reimbeddings, householder_reimbeddings, reimbedding_slack;
} Table;

static const Table TABLES[4] = {
    {{0, 1.6e-6, 2.4e-6, 3.9e-13, 0, 2.5e-9, 3.9e-8, 3.1e-13, 0, 7.2e-9, 4.6e-9, 2.5e-8, 0, 3.3e-9, 3e-9, 4.6e-8},
     {[9] = 37931, 34317, 705, 0, 9557, 11623, 599}, 0, 318, 0},
    {{0, 1.5e-10, 1.6e-10, 1.5e-10, 0, 6.2e-12, 6.2e-12, 1.5e-12, 2.6e-8, 5.9e-8, 6.4e-9, 5.1e-9, 1.5e-8, 6.9e-9,
      1.3e-8, 5.3e-9},
     {[8] = 280, 263, 238, 206, 93, 106, 66, 53}, 0, 0, 0},
    /* The paper has 3 Householder reimbeddings, from a start that it does not state. */
    {{0}, {[9] = 612, 649, 628, 0, 217, 228, 221}, 2, 1, 0},
    {{0, 1.5e-10, 1.5e-10, 1.5e-10, 0, 1.6e-10, 1.6e-10, 1.6e-10, 0, 1.2e-8, 2.8e-8, 1.2e-8, 0, 1.2e-8, 1.4e-8, 7.7e-9},
     {[9] = 11169, 12694, 13010, 0, 3967, 4370, 4533}, 27, 77, 1}};

static void check_table(int example, Coefficients *a, int n, double t0, double tend, const double *q, const double *log_r) {
    const Table *table = &TABLES[example - 1];
    EACH_CODE(code) {
        const int row = (int)(code - CODES);
        Classic run = classic(a, n, n, code->fixed ? 1e-3 : 0, 1e-8);
        context("example %d, %s", example, code->name);
        run.t = t0;
        OK(integrate(code->code, &run, tend));
        EQUAL(run.t, tend);
        AT_MOST(largest_gap(run.q, q, n * n), table->error[row] > 0 ? 3 * table->error[row] : 1e-5);
        AT_MOST(orthogonality_defect(run.q, n, n), 1e-14);
        for (int i = 0; i < n; i++) NEAR(run.rlog[i], log_r[i], (code->fixed ? 1e-5 : 1e-6) * (1 + fabs(log_r[i])));
        if (code->fixed) EQUAL(run.istat[0], 1000 * (tend - t0));
        if (table->steps[row]) AT_MOST(run.istat[0], 1.3 * table->steps[row]);
        const int reimbeddings = row % 4 == 3 ? table->theta_reimbeddings : table->householder_reimbeddings;
        if (code->code != prk45) NEAR(run.istat[2], reimbeddings, table->reimbedding_slack);
    }
}

static void the_second_and_third(void) {
    double q[4];
    rotation(example_2_angle(10), q);
    check_table(2, example_2, 2, 0, 10, q, (double[]){0, 0});
    check_table(3, example_3, 4, -1, 1, EXAMPLE_3_Q, EXAMPLE_3_LOG_R);
}

static void the_first_and_fourth(void) {
    double q[16], log_r[4];
    rotation(1000, q);
    check_table(1, example_1, 2, 0, 10, q, (double[]){1000, -1000});
    example_4_q(100, q), example_4_log_r(100, log_r);
    check_table(4, example_4, 4, 0, 100, q, log_r);
}

/* From I the diagonal stays as it is; from a generic frame its averages come out descending. */
static void the_fifth(void) {
    EACH_CODE(code) {
        Classic plain = classic(example_5, 4, 4, code->fixed ? .02 : 0, 1e-8), generic = plain;
        double unmoved[16], before[4], after[4];
        context("example 5, %s", code->name);
        identity(unmoved, 4, 4);
        OK(integrate(code->code, &plain, 100));
        AT_MOST(largest_gap(plain.q, unmoved, 16), 1e-15);
        AT_MOST(largest_gap(plain.rlog, (double[]){1 - sqrt(101), -1000, sin(100), 100}, 4), 1e-6);

        for (int i = 0; i < 16; i++) generic.q[i] = sin(1 + i * i);
        OK(integrate(code->code, &generic, 150));
        memset(generic.rlog, 0, sizeof generic.rlog);
        OK(integrate(code->code, &generic, 200));
        example_4_log_r(150, before), example_4_log_r(200, after);
        for (int i = 0; i < 4; i++) NEAR(generic.rlog[i], after[i] - before[i], 1e-5);
    }
}

static void the_sixth(int brief) {
    static const double eigenvalues[8] = {77.983686087611, 60.598415092666, 47.777651748624, 37.566711977252,
                                          29.202131348715, 22.285576978892, 16.577191321479, 11.919252116769};
    static const struct { int row; double tol; int steps; } runs[] = {
        {15, 1e-4, 2391}, {13, 1e-4, 2459}, {14, 1e-4, 2462}, {16, 1e-4, 0}, {12, 1e-4, 0},
        {15, 1e-6, 2459}, {13, 1e-6, 2491}, {14, 1e-6, 2481}, {16, 1e-6, 0}, {12, 1e-6, 0}};
    for (int k = 0; k < (brief ? 1 : COUNT(runs)); k++) {
        const Code *code = &CODES[runs[k].row];
        Classic run = classic(frank, 25, 13, 0, runs[k].tol);
        int by_column = 0, in_first_half = 0;
        context("example 6, %s at %g", code->name, runs[k].tol);
        OK(integrate(code->code, &run, 100));
        AT_MOST(orthogonality_defect(run.q, 25, 13), 1e-14);
        for (int j = 0; j < 13; j++) by_column += run.istat[4 + j], in_first_half += j < 7 ? run.istat[4 + j] : 0;
        EQUAL(by_column, run.istat[1]);
        if (runs[k].steps) {
            AT_MOST(run.istat[0], 1.3 * runs[k].steps);
            CHECK(2 * in_first_half > run.istat[1]);
        }
        memset(run.rlog, 0, sizeof run.rlog);
        OK(integrate(code->code, &run, 101));
        for (int j = 0; j < 8; j++) NEAR(run.rlog[j], eigenvalues[j], 100 * runs[k].tol * eigenvalues[j]);
    }
}

int main(void) {
    /* Valgrind emulates fused multiply-adds, and would take a quarter of an hour over the long runs. */
    const int brief = getenv("QRFLOW_TEST_BRIEF") != NULL;
    the_second_and_third();
    the_sixth(brief);
    if (!brief) the_first_and_fourth(), the_fifth();
    return finish();
}
