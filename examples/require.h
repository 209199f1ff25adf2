/* Ends an example with the library's message if a call fails. */
#ifndef REQUIRE_H
#define REQUIRE_H

#include <qrflow.h>
#include <stdio.h>
#include <stdlib.h>

static inline void require(int status) {
    if (status == QRFLOW_OK) return;
    fprintf(stderr, "qrflow: %s\n", qrflow_last_error());
    exit(1);
}

#endif
