/* The floating-point modes and traps. On x86-64, fenv.h reads only those of the x87 unit, and doubles use SSE. */
#ifndef MODES_H
#define MODES_H

#include <fenv.h>

#ifdef __x86_64__
#include <xmmintrin.h>
static inline unsigned floating_point_modes(void) { return (_mm_getcsr() & 0xffc0) << 16 | fegetexcept() | fegetround(); }
static inline void flush_to_zero(int on) { _mm_setcsr((_mm_getcsr() & ~0x8040u) | (on ? 0x8040 : 0)); }
#else
static inline unsigned floating_point_modes(void) { return fegetexcept() | fegetround(); }
static inline void flush_to_zero(int on) {}
#endif

#endif
