//! One solution of a boundary value problem, on one mesh.
//!
//! With x = Qz, each step of the QR flow gives zₖ₊₁ = DₖUₖzₖ. Those and the conditions are one block bidiagonal system. A row
//! that grows is divided by its D, so no entry is large however far D is outside the range of doubles.

use super::homogeneous::Homogeneous;
use crate::dense::{Bidiagonal, Lu};
use crate::error::{Error, Result};
use crate::run::Run;
use crate::solver::{Solver, zeros};
use ndarray::Array2;
use qrflow_kernels::memory::{Buffer, try_reserve, try_with_capacity};

/// The first mesh has at least this many steps, so that the stages of the second sample every 1% of the interval.
const LEAST_STEPS: f64 = 16.0;
/// A mesh has at most this many steps besides those that end at the caller's times. It holds 4n² numbers for each.
const MOST_STEPS: usize = 2_000_000;

pub type Flow<'a, 'b> = Solver<Homogeneous<'a, 'b>>;

pub struct Pass {
    /// The mesh.
    pub nodes: Vec<f64>,
    /// At each of the caller's times: for each condition the response to a 1 on its right-hand
    /// side, and then the solution. Each has a column.
    pub values: Array2<f64>,
    /// The largest size of each variable in each of those, over the mesh.
    pub peaks: Array2<f64>,
    /// The mean size of each variable in the solution.
    pub means: Buffer,
}

/// The factors on a mesh.
struct Mesh {
    nodes: Vec<f64>,
    /// Q at each node, packed.
    frames: Vec<f64>,
    /// The node of each of the caller's times.
    wanted: Vec<usize>,
    blocks: Bidiagonal,
}

impl Mesh {
    /// Takes steps that are at most half as long as those between the `coarser` nodes. A tighter tolerance alone would not
    /// show the errors of R above its diagonal, which no step tests, or of steps that the caller's times have cut.
    fn new(flow: &mut Flow, times: &[f64], coarser: &[f64]) -> Result<Self> {
        let (order, length) = (flow.shape().0, times[times.len() - 1] - times[0]);
        let (wanted, blocks) = (try_with_capacity(times.len())?, Bidiagonal::new(order, 0)?);
        let (mut mesh, mut within) = (Self { nodes: Vec::new(), frames: Vec::new(), wanted, blocks }, 0);
        flow.start(times[0], &[], None)?;
        let (run, mut system, settings) = flow.live()?;
        run.open_segment()?;
        mesh.add_node(run)?;
        for &time in times {
            let mut call = run.begin(&system, settings, time)?;
            while run.t() != time {
                let is_passed = |node: f64| (run.t() - node) * length >= 0.0;
                within += coarser.iter().skip(within + 1).take_while(|&&node| is_passed(node)).count();
                settings.max_step = coarser
                    .get(within..within + 2)
                    .map_or(length / LEAST_STEPS, |ends| 0.5 * (ends[1] - ends[0]))
                    .abs();
                // Steps across a jump are as short as the rounding of t, and are no guide.
                settings.max_step = settings.max_step.max(1e-9 * run.t().abs().max(length.abs()));
                run.advance(system.reborrow(), settings, &mut call, 1)?;
                mesh.add_node(run)?;
                if mesh.nodes.len() > MOST_STEPS + 8 * times.len() {
                    return Err(Error::MeshTooFine { t: run.t(), limit: MOST_STEPS });
                }
            }
            mesh.wanted.push(mesh.nodes.len() - 1);
        }
        Ok(mesh)
    }

    fn add_node(&mut self, run: &mut Run) -> Result<()> {
        let (order, first) = (run.task().n, self.frames.len());
        try_reserve(&mut self.nodes, 1).and_then(|()| try_reserve(&mut self.frames, order * order))?;
        self.nodes.push(run.t());
        self.frames.resize(first + order * order, 0.0);
        run.write_packed_q(&mut self.frames[first..])?;
        let record = run.record_mut();
        let Some(segment) = record.segment.as_mut().filter(|_| first > 0) else { return Ok(()) };
        self.blocks.push(|i, [own, next, _]| segment.write_row(&record.growth, i, own, &mut next[i]))?;
        segment.restart(&record.growth);
        Ok(())
    }
}

impl Pass {
    pub fn new(flow: &mut Flow, times: &[f64], coarser: &[f64]) -> Result<Self> {
        let Mesh { nodes, frames, wanted, blocks } = Mesh::new(flow, times, coarser)?;
        let (system @ Homogeneous { problem, units, .. }, order) = (flow.system(), flow.shape().0);
        let (n, size, frame) = (problem.c.len(), 2 * order, |k: usize| &frames[k * order * order..][..order * order]);
        let mut lu = Lu::new(size)?;
        // The unknowns are z₀ and zₘ. After the relation between them come the conditions, and that the constant starts as 1.
        lu.factor(size, |matrix| {
            for (j, column) in matrix.chunks_exact_mut(size).enumerate() {
                let (end, j) = (j / order, j % order);
                let (conditions, q) =
                    ([&problem.left, &problem.right][end], &frame(end * (nodes.len() - 1))[j * order..]);
                (0..order).for_each(|i| column[i] = blocks.relation(i)[end][j]);
                for i in 0..n {
                    let terms = (0..n).map(|k| conditions[[i, k]] * units[k] * q[k]);
                    column[order + i] = terms.sum::<f64>() / system.size_of_condition(i);
                }
                column[order + n..].fill(if end == 0 { q[order - 1] } else { 0.0 });
            }
        });
        let (mut values, mut peaks) = (zeros((n * times.len(), n + 1))?, zeros((n, n + 1))?);
        let (mut ends, mut x, mut means) = (Buffer::zeroed(size)?, Buffer::zeroed(n)?, Buffer::zeroed(n)?);
        for j in 0..=n {
            ends.fill(0.0);
            if j < n {
                ends[order + j] = 1.0 / system.size_of_condition(j);
            } else {
                (0..n).for_each(|i| ends[order + i] = problem.c[i] / system.size_of_condition(i));
                ends[order + n..].fill(1.0);
            }
            lu.solve(&mut ends);
            let mut left = wanted.len();
            blocks.expand(&ends, |k, z| {
                x.iter_mut().enumerate().for_each(|(i, x)| {
                    *x = units[i] * frame(k)[i..].iter().step_by(order).zip(z).map(|(q, z)| q * z).sum::<f64>()
                });
                // NaN counts as the largest.
                peaks
                    .column_mut(j)
                    .iter_mut()
                    .zip(&*x)
                    .for_each(|(peak, x)| *peak = x.abs().min(f64::INFINITY).max(*peak));
                if j == n && k > 0 {
                    let share = (nodes[k] - nodes[k - 1]) / (nodes[nodes.len() - 1] - nodes[0]);
                    means.iter_mut().zip(&*x).for_each(|(mean, x)| *mean += share * x.abs());
                }
                while left > 0 && wanted[left - 1] == k {
                    left -= 1;
                    (0..n).for_each(|i| values[[left * n + i, j]] = x[i]);
                }
            })?;
        }
        Ok(Self { nodes, values, peaks, means })
    }
}
