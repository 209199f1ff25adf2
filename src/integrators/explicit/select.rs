//! The choice of a stepper from the shape.
//!
//! [`Plan::new`] chooses the path and the instruction set. [`Plan::stepper`] then builds the type
//! for them, and the smaller the system, the more of it is a constant of that type:
//!
//! | Stepper | Constant | For |
//! |---|---|---|
//! | `by_stages` with `Block` or `N = 0`; `ByColumns` | nothing | n > 8 |
//! | `by_stages` with `N = n` | n | n ≤ 8 |
//! | `with_fixed_shape` | n, p and the pair | common small cases |
//! | `Unrolled` | those, and the callbacks | the default method with a Jacobian, for n ≤ 4 |
//!
//! docs/performance.md gives the gain of each. Each is compiled once for each instruction set in
//! whose code it is named, and that takes most of the build's time. But `Plan::new` gives narrow
//! registers to short columns, so most of the combinations can never be chosen. The `if const` guards
//! name those that can, and the compiler skips the rest. A shape that a guard turns away falls to the
//! general stepper, so a wrong guard costs time and never a result.

use super::by_columns::ByColumns;
use super::by_stages::{ByStages, Constants};
use super::equation::{Block, Discrete, Equation, Projected, Small};
use super::panels::Panels;
use super::unrolled::Unrolled;
use super::{Layout, Stepper, deferral};
use crate::frame::{Coordinates, with_chart};
use crate::method::{Method, Pair};
use crate::model::Capabilities;
use crate::task::Task;
use qrflow_kernels::chart::Chart;
use qrflow_kernels::memory::{OutOfMemory, try_box};
use qrflow_kernels::rk::{DOP853, DP5, Tableau};
use qrflow_kernels::simd::{Isa, MAX_LANES, Simd};
use qrflow_kernels::with_token;

/// The largest n with kernels of its own.
const SMALL: usize = 8;
/// The lanes of AVX2, which short columns use even where there is AVX-512.
const NARROW: usize = 4;
/// The longest columns that take narrow registers, as entries and as reflectors.
const NARROW_ENTRIES: usize = 4;
const NARROW_REFLECTORS: usize = 12;
/// The column form is faster for p above these fractions of n; with rotators, only past this n.
const REFLECTOR_FRACTION: (usize, usize) = (2, 5);
const ROTATOR_FRACTION: (usize, usize) = (9, 10);
const LONG_ROTATORS: usize = 128;

/// How the derivatives are computed. All paths give the same results but for rounding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Route {
    /// Kernels compiled for this n.
    Small,
    /// The paper's column form. Charts with a matrix only.
    Columns,
    /// One product A·Q a stage.
    Block,
}

/// Everything that fixes the arithmetic of a run.
#[derive(Clone, Copy, Debug)]
pub struct Plan {
    pub n: usize,
    pub p: usize,
    pub offers: Capabilities,
    /// Never `Auto`.
    pub method: Method,
    /// Never `Auto`.
    pub pair: Pair,
    pub tracks_r: bool,
    pub path: Route,
    pub isa: Isa,
}

type Built = Result<Box<dyn Stepper>, OutOfMemory>;

fn by_stages<S: Simd, F: Equation>(simd: S, equation: F, layout: Layout) -> Built {
    Ok(try_box(ByStages::<S, F, General>::new(simd, equation, layout)?)?)
}

const fn has_fixed_shape(n: usize, lanes: usize) -> bool {
    match lanes {
        NARROW => n >= 2 && n <= 6,
        MAX_LANES => n > NARROW_ENTRIES,
        _ => false,
    }
}

struct General;

impl Constants for General {
    const LAYOUT: Option<(usize, bool)> = None;
    const TABLEAU: Option<&'static Tableau> = None;
}

/// The pair is DOP853 if `EIGHTH`, and otherwise DP5.
struct Fixed<const P: usize, const STATE: bool, const EIGHTH: bool>;

impl<const P: usize, const STATE: bool, const EIGHTH: bool> Constants for Fixed<P, STATE, EIGHTH> {
    const LAYOUT: Option<(usize, bool)> = Some((P, STATE));
    const TABLEAU: Option<&'static Tableau> = Some(if EIGHTH { &DOP853 } else { &DP5 });
}

/// Builds a stepper with no loop left in it. Each costs compile time, so only the common cases get one.
fn with_fixed_shape<S: Simd, F: Equation, const P: usize, const STATE: bool, const EIGHTH: bool>(
    simd: S,
    equation: F,
    layout: Layout,
) -> Built {
    debug_assert!(
        (layout.frame.n, layout.frame.p, layout.has_state(), layout.has_triangle()) == (F::ROWS, P, STATE, false)
    );
    Ok(try_box(ByStages::<S, F, Fixed<P, STATE, EIGHTH>>::new(simd, equation, layout)?)?)
}

impl Plan {
    /// Takes the path that measured fastest for the shape.
    pub fn new(Task { n, p, offers, method, pair, needs_factors: tracks_r, .. }: Task) -> Self {
        let is_above = |(over, under): (usize, usize)| under * p > over * n;
        let coordinates = Coordinates::of(method);
        let is_small = (2..=SMALL).contains(&n);
        let path = match coordinates {
            Coordinates::Entries if is_small => Route::Small,
            Coordinates::Entries => Route::Block,
            // Only the block form has Q and AQ at hand, from which comes all of Ã.
            _ if tracks_r || !offers.matrix => Route::Block,
            _ if is_small => Route::Small,
            Coordinates::Reflectors(_) if is_above(REFLECTOR_FRACTION) => Route::Columns,
            Coordinates::Rotators(_) if n > LONG_ROTATORS && is_above(ROTATOR_FRACTION) => Route::Columns,
            _ => Route::Block,
        };
        // Wide registers are mostly padding for short columns. This must not depend on p, which can grow.
        let longest_narrow = match coordinates {
            Coordinates::Entries => NARROW_ENTRIES,
            Coordinates::Reflectors(_) => NARROW_REFLECTORS,
            Coordinates::Rotators(_) => SMALL,
        };
        let lanes = if n <= longest_narrow { NARROW } else { MAX_LANES };
        Self { n, p, offers, method, pair, tracks_r, path, isa: Isa::widest(lanes) }
    }

    /// Whether its columns may be left unfactored for some steps.
    #[inline(always)]
    pub fn can_defer(&self) -> bool {
        self.p >= deferral::LEAST_COLUMNS && self.method == Method::Discrete
    }

    pub fn coordinates(&self) -> Coordinates {
        Coordinates::of(self.method)
    }

    pub fn layout(&self) -> Layout {
        let integrates_triangle = self.tracks_r && self.method != Method::Discrete;
        let planes = self.coordinates().planes();
        Layout::new(self.n, self.p, self.isa.lanes(), planes, self.offers.field, integrates_triangle)
    }

    pub(super) fn stepper(&self) -> Built {
        with_token!(self.isa, |simd| with_chart!(
            self.coordinates(),
            |chart| self.charted(simd, chart),
            self.by_entries(simd)
        ))
    }

    fn charted<S: Simd, C: Chart>(&self, simd: S, chart: C) -> Built {
        let (layout, linear_square) = (self.layout(), self.p == self.n && !self.offers.field);
        match (self.path, self.n) {
            (Route::Columns, _) => Ok(try_box(ByColumns::new(simd, chart, layout, self.pair.tableau())?)?),
            (Route::Small, 2) if const { S::LANES == NARROW } && linear_square && self.pair == Pair::Dp5 => {
                with_fixed_shape::<S, _, 2, false, false>(simd, Small::<C, 2>(chart), layout)
            }
            (Route::Small, 2) if const { S::LANES == NARROW } && linear_square && self.pair == Pair::Dop853 => {
                with_fixed_shape::<S, _, 2, false, true>(simd, Small::<C, 2>(chart), layout)
            }
            (Route::Small, 2) if const { S::LANES <= NARROW } => by_stages(simd, Small::<C, 2>(chart), layout),
            (Route::Small, 3) if const { S::LANES <= NARROW } => by_stages(simd, Small::<C, 3>(chart), layout),
            (Route::Small, 4) if const { S::LANES <= NARROW } => by_stages(simd, Small::<C, 4>(chart), layout),
            (Route::Small, 5) if const { S::LANES == NARROW } => by_stages(simd, Small::<C, 5>(chart), layout),
            (Route::Small, 6) if const { S::LANES == NARROW } => by_stages(simd, Small::<C, 6>(chart), layout),
            (Route::Small, 7) if const { S::LANES == NARROW } => by_stages(simd, Small::<C, 7>(chart), layout),
            (Route::Small, 8) if const { S::LANES == NARROW } => by_stages(simd, Small::<C, 8>(chart), layout),
            _ => by_stages(simd, Block::new(chart, layout.frame)?, layout),
        }
    }

    fn by_entries<S: Simd>(&self, simd: S) -> Built {
        match (self.path, self.n) {
            (Route::Small, 2) if const { S::LANES <= NARROW } => self.with_rows::<S, 2>(simd),
            (Route::Small, 3) if const { S::LANES <= NARROW } => self.with_rows::<S, 3>(simd),
            (Route::Small, 4) if const { S::LANES <= NARROW } => self.with_rows::<S, 4>(simd),
            (Route::Small, 5) => self.with_rows::<S, 5>(simd),
            (Route::Small, 6) => self.with_rows::<S, 6>(simd),
            (Route::Small, 7) => self.with_rows::<S, 7>(simd),
            (Route::Small, 8) => self.with_rows::<S, 8>(simd),
            _ => self.with_rows::<S, 0>(simd),
        }
    }

    fn with_rows<S: Simd, const N: usize>(&self, simd: S) -> Built {
        let layout = self.layout();
        if self.method == Method::Projected {
            return by_stages(simd, Projected::<N>, layout);
        }
        // The default method has fixed shapes for the whole spectrum and for the largest exponent.
        if const { has_fixed_shape(N, S::LANES) } && self.pair == Pair::Dop853 {
            match layout.has_state() {
                true if self.p == N => return self.with_field::<S, N, N>(simd),
                true if self.p == 1 => return self.with_field::<S, N, 1>(simd),
                false if self.p == N => return with_fixed_shape::<S, _, N, false, true>(simd, Discrete::<N>, layout),
                _ => {}
            }
        }
        let stepper = ByStages::<S, _, General>::new(simd, Discrete::<N>, layout)?;
        Ok(try_box(stepper.with_panels(Panels::new(layout, self.offers, self.pair.tableau())?))?)
    }

    fn with_field<S: Simd, const N: usize, const P: usize>(&self, simd: S) -> Built {
        if const { N > NARROW } {
            with_fixed_shape::<S, _, P, true, true>(simd, Discrete::<N>, self.layout())
        } else if self.offers.matrix {
            Ok(try_box(Unrolled::<S, N, P>(simd))?)
        } else {
            with_fixed_shape::<S, _, P, true, true>(simd, Discrete::<N, false>, self.layout())
        }
    }
}
