//! The choice of path and instruction set from the shape.

use super::columns::Columns;
use super::flow::{Block, Discrete, Flow, Projected, Small};
use super::whole::{Constants, Whole};
use super::{Layout, Stepper};
use crate::frame::{Coordinates, with_chart};
use crate::{Form, Method, Pair};
use qrflow_kernels::chart::Chart;
use qrflow_kernels::memory::{OutOfMemory, try_box};
use qrflow_kernels::rk::{DOP853, DP5, Tableau};
use qrflow_kernels::simd::{Isa, MAX_LANES, Simd};
use qrflow_kernels::with_token;

/// The largest n with kernels of its own.
const SMALL: usize = 8;

/// How the slopes are computed. All paths give the same results but for rounding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Path {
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
    pub form: Form,
    /// Never `Auto`.
    pub method: Method,
    /// Never `Auto`.
    pub pair: Pair,
    pub tracks_r: bool,
    pub path: Path,
    pub isa: Isa,
}

type Built = Result<Box<dyn Stepper>, OutOfMemory>;

fn whole<S: Simd, F: Flow>(simd: S, flow: F, layout: Layout) -> Built {
    Ok(try_box(Whole::<S, F, General>::new(simd, flow, layout)?)?)
}

const fn has_unrolled_form(n: usize, lanes: usize) -> bool {
    match lanes {
        4 => n >= 2 && n <= 6,
        8 => n >= 5,
        _ => false,
    }
}

struct General;

impl Constants for General {
    const LAYOUT: Option<(usize, bool)> = None;
    const TABLEAU: Option<&'static Tableau> = None;
}

/// DOP853 if `EIGHTH`, else DP5.
struct Unrolled<const P: usize, const STATE: bool, const EIGHTH: bool>;

impl<const P: usize, const STATE: bool, const EIGHTH: bool> Constants for Unrolled<P, STATE, EIGHTH> {
    const LAYOUT: Option<(usize, bool)> = Some((P, STATE));
    const TABLEAU: Option<&'static Tableau> = Some(if EIGHTH { &DOP853 } else { &DP5 });
}

/// A step with no loop left in it. Each costs compile time, so only the common cases get one.
fn unrolled<S: Simd, F: Flow, const P: usize, const STATE: bool, const EIGHTH: bool>(
    simd: S,
    flow: F,
    layout: Layout,
) -> Built {
    debug_assert!(
        (layout.frame.n, layout.frame.p, layout.has_state(), layout.has_triangle()) == (F::ROWS, P, STATE, false)
    );
    Ok(try_box(Whole::<S, F, Unrolled<P, STATE, EIGHTH>>::new(simd, flow, layout)?)?)
}

impl Plan {
    /// Takes the path that measured fastest for the shape.
    pub fn new(n: usize, p: usize, form: Form, method: Method, pair: Pair, tracks_r: bool) -> Self {
        let coordinates = Coordinates::of(method);
        let is_small = (2..=SMALL).contains(&n);
        let path = match coordinates {
            Coordinates::Entries if is_small => Path::Small,
            Coordinates::Entries => Path::Block,
            // Only the block form has Q and AQ at hand, from which comes all of Ã.
            _ if tracks_r || !form.has_matrix() => Path::Block,
            _ if is_small => Path::Small,
            Coordinates::Reflectors(_) if 5 * p > 2 * n => Path::Columns,
            Coordinates::Rotators(_) if n > 128 && 10 * p > 9 * n => Path::Columns,
            _ => Path::Block,
        };
        // Wide registers are mostly padding for short columns. This must not depend on p, which can grow.
        let longest_narrow = match coordinates {
            Coordinates::Entries => 4,
            Coordinates::Reflectors(_) => 12,
            Coordinates::Rotators(_) => SMALL,
        };
        let lanes = if n <= longest_narrow { 4 } else { MAX_LANES };
        Self { n, p, form, method, pair, tracks_r, path, isa: Isa::widest(lanes) }
    }

    pub fn coordinates(&self) -> Coordinates {
        Coordinates::of(self.method)
    }

    pub fn layout(&self) -> Layout {
        let integrates_triangle = self.tracks_r && self.method != Method::Discrete;
        Layout::new(
            self.n,
            self.p,
            self.isa.lanes(),
            self.coordinates().planes(),
            self.form.has_field(),
            integrates_triangle,
        )
    }

    pub fn stepper(&self) -> Built {
        with_token!(self.isa, |simd| with_chart!(
            self.coordinates(),
            |chart| self.charted(simd, chart),
            self.by_entries(simd)
        ))
    }

    fn charted<S: Simd, C: Chart>(&self, simd: S, chart: C) -> Built {
        let (layout, linear_square) = (self.layout(), self.p == self.n && !self.form.has_field());
        match (self.path, self.n) {
            (Path::Columns, _) => Ok(try_box(Columns::new(simd, chart, layout, self.pair.tableau())?)?),
            // The constant guards keep kernels that are never chosen from being compiled.
            (Path::Small, 2) if const { S::LANES == 4 } && linear_square && self.pair == Pair::Dp5 => {
                unrolled::<S, _, 2, false, false>(simd, Small::<C, 2>(chart), layout)
            }
            (Path::Small, 2) if const { S::LANES == 4 } && linear_square && self.pair == Pair::Dop853 => {
                unrolled::<S, _, 2, false, true>(simd, Small::<C, 2>(chart), layout)
            }
            (Path::Small, 2) if const { S::LANES <= 4 } => whole(simd, Small::<C, 2>(chart), layout),
            (Path::Small, 3) if const { S::LANES <= 4 } => whole(simd, Small::<C, 3>(chart), layout),
            (Path::Small, 4) if const { S::LANES <= 4 } => whole(simd, Small::<C, 4>(chart), layout),
            (Path::Small, 5) if const { S::LANES == 4 } => whole(simd, Small::<C, 5>(chart), layout),
            (Path::Small, 6) if const { S::LANES == 4 } => whole(simd, Small::<C, 6>(chart), layout),
            (Path::Small, 7) if const { S::LANES == 4 } => whole(simd, Small::<C, 7>(chart), layout),
            (Path::Small, 8) if const { S::LANES == 4 } => whole(simd, Small::<C, 8>(chart), layout),
            _ => whole(simd, Block::new(chart, layout.frame)?, layout),
        }
    }

    fn by_entries<S: Simd>(&self, simd: S) -> Built {
        match (self.path, self.n) {
            (Path::Small, 2) if const { S::LANES <= 4 } => self.with_rows::<S, 2>(simd),
            (Path::Small, 3) if const { S::LANES <= 4 } => self.with_rows::<S, 3>(simd),
            (Path::Small, 4) if const { S::LANES <= 4 } => self.with_rows::<S, 4>(simd),
            (Path::Small, 5) => self.with_rows::<S, 5>(simd),
            (Path::Small, 6) => self.with_rows::<S, 6>(simd),
            (Path::Small, 7) => self.with_rows::<S, 7>(simd),
            (Path::Small, 8) => self.with_rows::<S, 8>(simd),
            _ => self.with_rows::<S, 0>(simd),
        }
    }

    fn with_rows<S: Simd, const N: usize>(&self, simd: S) -> Built {
        let layout = self.layout();
        if self.method == Method::Projected {
            return whole(simd, Projected::<N>, layout);
        }
        if const { has_unrolled_form(N, S::LANES) } {
            // The default method, for the whole spectrum and for the largest exponent.
            match (self.pair, self.p == N, layout.has_state()) {
                (Pair::Dop853, true, true) => return unrolled::<S, _, N, true, true>(simd, Discrete::<N>, layout),
                (Pair::Dop853, true, false) => return unrolled::<S, _, N, false, true>(simd, Discrete::<N>, layout),
                (Pair::Dop853, false, true) if self.p == 1 => {
                    return unrolled::<S, _, 1, true, true>(simd, Discrete::<N>, layout);
                }
                _ => {}
            }
        }
        whole(simd, Discrete::<N>, layout)
    }
}
