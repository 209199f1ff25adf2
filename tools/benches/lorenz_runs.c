/* Lorenz-63 for the Python scripts. With an end time and a tolerance, the seconds and the exponents of one
   run, or after a third word the seconds for each member of an ensemble. Without arguments, the largest exponent and its standard error as the run lengthens. */
#include "batches.h"

int main(int count, char **words) {
    const System system = {"Lorenz-63", 3, 3, lorenz, lorenz_jacobian};
    double exponents[3], errors[3], seconds = 1e9;
    if (count > 3) {
        KEEP_BEST(seconds, run_replicas(3, 3, lorenz_fields, lorenz_jacobians, atof(words[1]), atof(words[2])));
        return printf("%g\n", seconds / MEMBERS), 0;
    }
    if (count > 2) {
        for (int round = 0; round < 3; round++)
            KEEP_BEST(seconds, find_exponents(&system, QRFLOW_AUTO, QRFLOW_AUTO, atof(words[1]), atof(words[2]), exponents));
        printf("%g %.17g %.17g %.17g\n", seconds, exponents[0], exponents[1], exponents[2]);
        return 0;
    }
    qrflow *s = started(&system, QRFLOW_AUTO, QRFLOW_AUTO, 1e-8, NULL);
    require(qrflow_advance(s, 100));
    require(qrflow_reset_averages(s));
    for (double t = 10; t < 1.01e6; t *= pow(10, .02)) {
        require(qrflow_advance(s, 100 + t));
        require(qrflow_get_exponents(s, exponents, errors));
        printf("%g %.6f %g\n", t, exponents[0], errors[0]);
    }
    qrflow_free(s);
    return 0;
}
