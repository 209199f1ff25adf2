//! Shields a host built with `-ffpe-trap` from trial steps, which may overflow on a sound problem.

/// While this lives, floating-point exceptions do not trap on this thread. Dropping it restores the
/// host's traps and its exception flags.
pub struct TrapsHeld(platform::Environment);

impl TrapsHeld {
    /// Saves the environment and masks every trap.
    #[inline]
    pub fn hold() -> Self {
        Self(platform::hold())
    }
}

impl Drop for TrapsHeld {
    #[inline]
    fn drop(&mut self) {
        platform::restore(&self.0);
    }
}

/// Doubles use only the SSE register here, which is far cheaper to save than C's `fenv_t`.
#[cfg(target_arch = "x86_64")]
mod platform {
    use std::arch::asm;

    pub type Environment = u32;
    const ALL_MASKS: u32 = 0x1f80;

    #[inline]
    fn read() -> u32 {
        let mut word = 0u32;
        // SAFETY: writes four bytes to `word`.
        unsafe { asm!("stmxcsr [{}]", in(reg) &mut word, options(nostack)) };
        word
    }

    #[inline]
    pub fn hold() -> Environment {
        let host = read();
        if host & ALL_MASKS != ALL_MASKS {
            restore(&(host | ALL_MASKS));
        }
        host
    }

    #[inline]
    pub fn restore(word: &Environment) {
        // SAFETY: the word came from `stmxcsr`; at most its masks differ, towards what Rust assumes.
        unsafe { asm!("ldmxcsr [{}]", in(reg) word, options(nostack)) };
    }
}

#[cfg(not(target_arch = "x86_64"))]
mod platform {
    use std::ffi::c_int;

    /// Larger than `fenv_t` on any platform.
    #[repr(C, align(16))]
    pub struct Environment([u8; 128]);

    unsafe extern "C" {
        fn feholdexcept(saved: *mut Environment) -> c_int;
        fn fesetenv(saved: *const Environment) -> c_int;
    }

    pub fn hold() -> Environment {
        let mut host = Environment([0; 128]);
        // SAFETY: `host` has room for a `fenv_t`.
        unsafe { feholdexcept(&mut host) };
        host
    }

    pub fn restore(host: &Environment) {
        // SAFETY: `host` was filled by `feholdexcept`.
        unsafe { fesetenv(host) };
    }
}
