//! The layout of FWORK, in the original's minimum of M² + 11MN + 13M + 8N + 63 doubles.

const MEMORY_LENGTH: usize = 63;
/// The memory lies after the Jacobian, and so moves with M. This word, at this place in it, marks it.
const SEAL: u64 = u64::from_be_bytes(*b"LESNLS!!");
const SEAL_AT: usize = 8;
/// DP5 has the most: six stages, and the slope at the new point.
const SLOPES: usize = 7;

/// Too large a value, instead of an overflow.
pub fn least_length(m: usize, n: usize) -> usize {
    m.saturating_mul(m + 13)
        .saturating_add(m.saturating_mul(n).saturating_mul(11))
        .saturating_add(8 * n + MEMORY_LENGTH)
}

/// What the original keeps in COMMON blocks.
#[derive(Clone, Copy, Default)]
pub struct Memory {
    /// ±1.
    pub direction: f64,
    /// IPAR(8) as INIT saw it, which fixes the pair but not the scheme.
    pub method: i32,
    /// The time from which the exponents are averaged.
    pub origin: f64,
    /// The step before it was shortened to reach TE, if the last one was.
    pub saved_step: Option<f64>,
    /// IPAR(6) as the last new call saw it.
    pub trajectory_only: bool,
    /// The first slope of the trajectory is that of the current state.
    pub field_is_current: bool,
    /// The Jacobian buffer is that of the current state.
    pub jacobian_is_current: bool,
}

impl Memory {
    /// The M with which `fwork` was last used, if it is not `m`. It is found by the seal.
    pub fn other_size(m: usize, length: usize, word: impl Fn(usize) -> f64) -> Option<usize> {
        let larger = (m..).take_while(|&size| size == m || least_length(size, 1) <= length);
        larger.chain(1..m).find(|size| word(size * size + SEAL_AT).to_bits() == SEAL).filter(|&size| size != m)
    }

    /// Removes the seal of a problem of size `m`, if there is one. The word may be uninitialised,
    /// so nothing branches on it.
    pub fn unseal(fwork: &mut [f64], m: usize) {
        let word = &mut fwork[m * m + SEAL_AT];
        let keeps = std::hint::black_box(u64::from(word.to_bits() != SEAL));
        *word = f64::from_bits(word.to_bits() & keeps.wrapping_neg());
    }

    pub fn load(fwork: &[f64], m: usize) -> Self {
        let words = &fwork[m * m..][..SEAL_AT];
        Self {
            direction: words[0],
            method: words[1] as i32,
            origin: words[2],
            saved_step: (words[3] == 1.0).then_some(words[4]),
            trajectory_only: words[5] == 1.0,
            field_is_current: words[6] == 1.0,
            jacobian_is_current: words[7] == 1.0,
        }
    }

    pub fn store(self, fwork: &mut [f64], m: usize) {
        fwork[m * m..][..=SEAL_AT].copy_from_slice(&[
            self.direction,
            self.method.into(),
            self.origin,
            self.saved_step.is_some().into(),
            self.saved_step.unwrap_or(0.0),
            self.trajectory_only.into(),
            self.field_is_current.into(),
            self.jacobian_is_current.into(),
            f64::from_bits(SEAL),
        ]);
    }
}

/// The arrays. Each is written before it is read, since FWORK may arrive uninitialised.
pub struct Workspace<'a> {
    /// M × M. Only the caller's GETDF writes here.
    pub jacobian: &'a mut [f64],
    pub y_slopes: &'a mut [f64],
    /// The arguments of slopes 1 to s, of which the last is the new state.
    pub y_stages: &'a mut [f64],
    pub x_slopes: &'a mut [f64],
    /// Four M × N matrices.
    pub stage: &'a mut [f64],
    pub unfactored: &'a mut [f64],
    pub product: &'a mut [f64],
    pub spare: &'a mut [f64],
    /// diag(QᵀJQ) at each stage.
    pub rates: &'a mut [f64],
    /// The step's increments ν.
    pub increments: &'a mut [f64],
}

impl<'a> Workspace<'a> {
    #[inline(always)]
    pub fn over(fwork: &'a mut [f64], m: usize, n: usize) -> Self {
        let (jacobian, rest) = fwork.split_at_mut(m * m);
        let (y_slopes, rest) = rest[MEMORY_LENGTH..].split_at_mut(SLOPES * m);
        let (y_stages, rest) = rest.split_at_mut((SLOPES - 1) * m);
        let (x_slopes, rest) = rest.split_at_mut(SLOPES * m * n);
        let (stage, rest) = rest.split_at_mut(m * n);
        let (unfactored, rest) = rest.split_at_mut(m * n);
        let (product, rest) = rest.split_at_mut(m * n);
        let (spare, rest) = rest.split_at_mut(m * n);
        let (rates, rest) = rest.split_at_mut(SLOPES * n);
        Self {
            jacobian,
            y_slopes,
            y_stages,
            x_slopes,
            stage,
            unfactored,
            product,
            spare,
            rates,
            increments: &mut rest[..n],
        }
    }
}
