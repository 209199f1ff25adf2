/* In a static link, the host must keep the C library's own functions, which set errno. */
#include <errno.h>
#include <math.h>
#include <qrflow.h>

int main(void) {
    volatile double minus_one = -1, zero = 0;
    errno = 0;
    if (!isnan(sqrt(minus_one)) || errno != EDOM) return 1;
    errno = 0;
    return !isnan(fmod(minus_one, zero)) || errno != EDOM || !qrflow_version();
}
