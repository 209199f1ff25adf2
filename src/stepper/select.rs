//! The choice of path and instruction set from the shape.

use super::columns::Columns;
use super::flow::{Block, Discrete, Flow, Projected, Small};
use super::whole::Whole;
use super::{Layout, Stepper};
use crate::frame::{Coordinates, with_chart};
use crate::{Form, Method, Pair};
use qrflow_kernels::chart::Chart;
use qrflow_kernels::memory::{OutOfMemory, try_box};
use qrflow_kernels::simd::{Isa, MAX_LANES, Simd};
use qrflow_kernels::with_token;

/// The largest n with kernels of its own: for the charts, and for Q by its entries.
const SMALL_CHART: usize = 6;
const SMALL_ENTRIES: usize = 8;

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
    Ok(try_box(Whole::new(simd, flow, layout)?)?)
}

impl Plan {
    /// Takes the path that measured fastest for the shape.
    pub fn new(n: usize, p: usize, form: Form, method: Method, pair: Pair, tracks_r: bool) -> Self {
        let path = match Coordinates::of(method) {
            Coordinates::Entries if (2..=SMALL_ENTRIES).contains(&n) => Path::Small,
            Coordinates::Entries => Path::Block,
            // Only the block form has Q and AQ at hand, from which comes all of Ã.
            _ if tracks_r || !form.has_matrix() => Path::Block,
            _ if (2..=SMALL_CHART).contains(&n) => Path::Small,
            _ if 2 * p > n => Path::Columns,
            _ => Path::Block,
        };
        let lanes = if n <= 4 || (path == Path::Small && Coordinates::of(method) != Coordinates::Entries) {
            4
        } else {
            MAX_LANES
        };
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
        let layout = self.layout();
        match (self.path, self.n) {
            (Path::Columns, _) => Ok(try_box(Columns::new(simd, chart, layout, self.pair.tableau())?)?),
            // The constant guards keep kernels that are never chosen from being compiled.
            (Path::Small, 2) if const { S::LANES <= 4 } => whole(simd, Small::<C, 2>(chart), layout),
            (Path::Small, 3) if const { S::LANES <= 4 } => whole(simd, Small::<C, 3>(chart), layout),
            (Path::Small, 4) if const { S::LANES <= 4 } => whole(simd, Small::<C, 4>(chart), layout),
            (Path::Small, 5) if const { S::LANES <= 4 } => whole(simd, Small::<C, 5>(chart), layout),
            (Path::Small, 6) if const { S::LANES <= 4 } => whole(simd, Small::<C, 6>(chart), layout),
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
        if self.method == Method::Discrete {
            whole(simd, Discrete::<N>, self.layout())
        } else {
            whole(simd, Projected::<N>, self.layout())
        }
    }
}
