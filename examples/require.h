/* How the examples check their calls and their answers. */
#ifndef REQUIRE_H
#define REQUIRE_H

#include <math.h>
#include <qrflow.h>
#include <stdio.h>
#include <stdlib.h>

/* Ends an example with the library's message if a call fails. */
static inline void require(int status) {
    if (status == QRFLOW_OK) return;
    fprintf(stderr, "qrflow: %s\n", qrflow_last_error());
    exit(1);
}

/* False for NaN. */
static inline int is_near(double found, double wanted, double bound) { return fabs(found - wanted) < bound; }

#endif
