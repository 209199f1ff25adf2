/* A minimal harness. A failed check is printed and counted, and the test goes on. */
#ifndef CHECK_H
#define CHECK_H

#include "arrays.h"
#include <qrflow.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int checks_passed, checks_failed, failure_is_expected;
static char check_context[200];

/* Names the case that the next failures belong to. */
static inline void context(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(check_context, sizeof check_context, format, arguments);
    va_end(arguments);
}

static inline void record(int passed, const char *file, int line, const char *text, double found, double wanted) {
    checks_passed += passed;
    checks_failed += !passed;
    if (!passed && !failure_is_expected)
        printf("%s:%d [%s] %s: found %.12g against %.12g; last error: %s\n", file, line, check_context, text, found,
               wanted, qrflow_last_error());
}

#define COMPARE(text, found, wanted, test)                                  \
    do {                                                                    \
        const double found_ = (double)(found), wanted_ = (double)(wanted);  \
        record(test, __FILE__, __LINE__, text, found_, wanted_);            \
    } while (0)
#define EQUAL(found, wanted) COMPARE(#found, found, wanted, found_ == wanted_)
#define AT_MOST(found, bound) COMPARE(#found, found, bound, found_ <= wanted_)
#define NEAR(found, wanted, bound) COMPARE(#found, found, wanted, fabs(found_ - wanted_) <= (bound))
#define CHECK(condition) COMPARE(#condition, !!(condition), 1, found_ == wanted_)
#define OK(call) EQUAL(call, QRFLOW_OK)
#define MESSAGE_HAS(text) CHECK(strstr(qrflow_last_error(), text))

static inline int finish(void) {
    printf("%d passed, %d failed\n", checks_passed, checks_failed);
    return checks_failed > 0;
}

static inline int64_t statistic(const qrflow *s, int which) {
    int64_t value = -1;
    OK(qrflow_get_statistic(s, which, &value));
    return value;
}

static inline int64_t all_calls(const qrflow *s) {
    return statistic(s, QRFLOW_FIELD_CALLS) + statistic(s, QRFLOW_MATRIX_CALLS) + statistic(s, QRFLOW_PRODUCT_CALLS);
}

#endif
