//! Runs the library in the default floating-point environment, whatever the host has set.
//!
//! Trial steps may overflow on a sound problem, so traps must be masked. The kernels also rely on
//! rounding to nearest, and on subnormal numbers.

/// While this lives, this thread has the default environment. Dropping it restores the host's
/// modes, traps and exception flags.
pub struct DefaultEnvironment(platform::Environment);

impl DefaultEnvironment {
    /// Saves the host's environment and sets the default one.
    #[inline]
    pub fn enter() -> Self {
        Self(platform::enter())
    }
}

impl Drop for DefaultEnvironment {
    #[inline]
    fn drop(&mut self) {
        platform::restore(&self.0);
    }
}

/// The registers are far cheaper to read than C's `fenv_t` is to save, and seldom need writing.
/// Doubles use only SSE, but a callback may use the x87 unit.
#[cfg(target_arch = "x86_64")]
mod platform {
    use std::arch::asm;

    const SSE_DEFAULT: u32 = 0x1f80;
    const SSE_FLAGS: u32 = 0x3f;
    const X87_DEFAULT: u16 = 0x37f;
    /// The exception flags of the status word, with their summaries.
    const X87_FLAGS: u16 = 0x80ff;

    #[derive(PartialEq)]
    pub struct Environment {
        sse: u32,
        /// The control word and the flags.
        x87: [u16; 2],
    }

    #[inline]
    fn read() -> Environment {
        let (mut sse, mut control, status): (u32, u16, u16);
        (sse, control) = (0, 0);
        // SAFETY: writes four bytes to `sse` and two to `control`.
        unsafe {
            asm!("stmxcsr [{}]", "fnstcw [{}]", "fnstsw ax", in(reg) &mut sse, in(reg) &mut control, out("ax") status, options(nostack));
        }
        Environment { sse, x87: [control, status & X87_FLAGS] }
    }

    #[inline]
    fn change(from: &Environment, to: &Environment) {
        if from.sse != to.sse {
            // SAFETY: the word is the default that Rust assumes, or the host's own on the way back to it.
            unsafe { asm!("ldmxcsr [{}]", in(reg) &to.sse, options(nostack)) };
        }
        if from.x87 != to.x87 {
            // Both words at once, since a flag that is set while it is unmasked traps.
            let mut image = [0u16; 14];
            // SAFETY: the image has the 28 bytes of the environment, of which only those two words change.
            unsafe {
                asm!("fnstenv [{}]", in(reg) &mut image, options(nostack));
                (image[0], image[2]) = (to.x87[0], image[2] & !X87_FLAGS | to.x87[1]);
                asm!("fldenv [{}]", in(reg) &image, options(nostack));
            }
        }
    }

    #[inline]
    pub fn enter() -> Environment {
        let host = read();
        change(&host, &Environment { sse: SSE_DEFAULT | host.sse & SSE_FLAGS, x87: [X87_DEFAULT, host.x87[1]] });
        host
    }

    #[inline]
    pub fn restore(host: &Environment) {
        change(&read(), host);
    }
}

/// The control register FPCR has the rounding, the traps and flush-to-zero, and its default is 0. FPSR has the flags.
#[cfg(target_arch = "aarch64")]
mod platform {
    use std::arch::asm;

    pub struct Environment {
        control: u64,
        flags: u64,
    }

    #[inline]
    fn read() -> Environment {
        let (control, flags): (u64, u64);
        // SAFETY: it only reads the two registers.
        unsafe { asm!("mrs {}, fpcr", "mrs {}, fpsr", out(reg) control, out(reg) flags, options(nostack)) };
        Environment { control, flags }
    }

    #[inline]
    fn change(from: &Environment, to: &Environment) {
        if from.control != to.control {
            // SAFETY: the word is the default that Rust assumes, or the host's own on the way back to it.
            unsafe { asm!("msr fpcr, {}", in(reg) to.control, options(nostack)) };
        }
        if from.flags != to.flags {
            // SAFETY: setting a flag never traps.
            unsafe { asm!("msr fpsr, {}", in(reg) to.flags, options(nostack)) };
        }
    }

    #[inline]
    pub fn enter() -> Environment {
        let host = read();
        change(&host, &Environment { control: 0, ..host });
        host
    }

    #[inline]
    pub fn restore(host: &Environment) {
        change(&read(), host);
    }
}

/// Other processors go through fenv.h, which the libc crate does not declare.
#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
mod platform {
    use std::ffi::c_int;

    /// Larger than `fenv_t` on any platform.
    #[repr(C, align(16))]
    pub struct Environment([u8; 128]);

    unsafe extern "C" {
        fn feholdexcept(saved: *mut Environment) -> c_int;
        fn fesetenv(saved: *const Environment) -> c_int;
        fn fesetround(mode: c_int) -> c_int;
    }

    pub fn enter() -> Environment {
        const TO_NEAREST: c_int = 0;
        let mut host = Environment([0; 128]);
        // SAFETY: `host` has room for a `fenv_t`. On Linux, FE_DFL_ENV is the address −1.
        unsafe {
            feholdexcept(&mut host);
            fesetround(TO_NEAREST);
            #[cfg(target_os = "linux")]
            fesetenv(std::ptr::without_provenance(usize::MAX));
        }
        host
    }

    pub fn restore(host: &Environment) {
        // SAFETY: `host` was filled by `feholdexcept`.
        unsafe { fesetenv(host) };
    }
}
