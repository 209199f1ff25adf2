/* The library works in the default floating-point environment, and gives the host its own back. */
#define _GNU_SOURCE
#include "linear.h"
#include <fenv.h>

/* fenv.h has no flush-to-zero, and on x86-64 it reads only the x87 unit, where doubles use SSE. */
#if defined __x86_64__
#include <xmmintrin.h>
enum { FLUSH = 0x8040 };
static unsigned control_word(void) { return _mm_getcsr() & 0xffc0; }
static void set_control_word(unsigned word) { _mm_setcsr((_mm_getcsr() & 0x3f) | word); }
#elif defined __aarch64__
enum { FLUSH = 1 << 24 };
static unsigned control_word(void) { uint64_t word; __asm__ volatile("mrs %0, fpcr" : "=r"(word)); return (unsigned)word; }
static void set_control_word(uint64_t word) { __asm__ volatile("msr fpcr, %0" : : "r"(word)); }
#else
enum { FLUSH = 0 };
static unsigned control_word(void) { return 0; }
static void set_control_word(unsigned word) {}
#endif

static double floating_point_modes(void) { return 65536.0 * control_word() + (fegetround() & 0xffff); }
static void flush_to_zero(int on) { set_control_word((control_word() & ~(unsigned)FLUSH) | (on ? FLUSH : 0)); }

enum { TRAPS = FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW };

/* Most ARM processors have no traps, and there the flags tell. */
static void trap(int on) {
#if defined __GLIBC__
    (on ? feenableexcept : fedisableexcept)(TRAPS);
#elif defined __x86_64__
    set_control_word(on ? control_word() & ~0x680u : control_word() | 0x680);
#endif
}

static void results_do_not_depend_on_the_modes(void) {
    static const int roundings[] = {FE_UPWARD, FE_DOWNWARD, FE_TOWARDZERO};
    EACH_CODE(code) for (int k = 0; k < COUNT(roundings); k++) {
        Classic plain = classic(markus_yamabe, 2, 2, code->fixed ? .01 : 0, 1e-8);
        plain.q[0] = plain.q[3] = 1e-310;
        Classic odd = plain;
        context("%s, rounding %d", code->name, k);
        OK(integrate(code->code, &plain, 20));
        fesetround(roundings[k]), flush_to_zero(k != 1);
        const double before = floating_point_modes();
        const int status = integrate(code->code, &odd, 20);
        const double after = floating_point_modes();
        fesetround(FE_TONEAREST), flush_to_zero(0);
        OK(status);
        EQUAL(after, before);
        EQUAL(largest_gap(odd.rlog, plain.rlog, 2), 0);
        NEAR(odd.rlog[0], log(1e-310) + 10, 1e-5);
    }
}

static void zero(double t, double *a) {}

static void well_posed_runs_raise_no_exception(void) {
    feclearexcept(FE_ALL_EXCEPT);
    trap(1);
    const double modes = floating_point_modes();
    EACH_CODE(code) {
        Classic still = classic(zero, 3, 2, code->fixed ? .5 : 0, 1e-8), hard = classic(frank, 25, 13, code->fixed ? 1e-3 : 10, 1e-4);
        context("traps, %s", code->name);
        OK(integrate(code->code, &still, 100));
        CHECK(still.q[0] == 1 && still.q[4] == 1 && still.rlog[0] == 0);
        OK(integrate(code->code, &hard, code->fixed ? .01 : 1));
    }
    EQUAL(fetestexcept(TRAPS), 0);
    EQUAL(floating_point_modes(), modes);
    trap(0);
}

int main(void) {
    results_do_not_depend_on_the_modes();
    well_posed_runs_raise_no_exception();
    return finish();
}
