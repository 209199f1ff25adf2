//! A system whose last variables are modes, presented as a system of the others alone.
//!
//! The modes stand after the state in the point that the callbacks get. No method can perturb what it does not see, and only a
//! reset or the run itself writes them.

use super::{
    CONTIGUOUS, Called, Capabilities, Direction, Discretised, Form, Instant, Meter, Model, RealForm, Scheme,
    Statements, System, queries_of_given, to_control_flow,
};
use ndarray::{ArrayView2, ArrayViewMut2};
use qrflow_kernels::memory::{Buffer, OutOfMemory};
use std::ops::ControlFlow;

pub struct WithModes<S> {
    pub given: Discretised<S>,
    /// The number of modes. With 0 the given system is called as it is.
    pub count: usize,
    /// The whole point, and a whole vector of results.
    point: Buffer,
    result: Buffer,
    /// The whole Jacobian, or some whole columns and their products.
    matrix: Buffer,
    columns: [Buffer; 2],
}

impl<S: System> WithModes<S> {
    pub fn new(given: S, parts: usize) -> Self {
        let (given, none) = (Discretised { given: RealForm::new(given, parts), scheme: Scheme::None }, Buffer::default);
        Self { given, count: 0, point: none(), result: none(), matrix: none(), columns: [none(), none()] }
    }

    /// The user's own system, under all the adaptors.
    pub fn own(&self) -> &S {
        &self.given.given.given
    }

    pub fn own_mut(&mut self) -> &mut S {
        &mut self.given.given.given
    }

    /// Makes room for the callbacks that the system has now, with `n` variables in all and `p` columns.
    pub fn prepare(&mut self, n: usize, p: usize) -> Result<(), OutOfMemory> {
        if self.count == 0 {
            return self.given.prepare(n, p);
        }
        let (offers, [x, ax]) = (Capabilities::of(&self.given), &mut self.columns);
        let (entries, in_columns) = (if offers.matrix { n * n } else { 0 }, if offers.products { n * p } else { 0 });
        let wanted = [
            (&mut self.point, n),
            (&mut self.result, n),
            (&mut self.matrix, entries),
            (x, in_columns),
            (ax, in_columns),
        ];
        wanted.into_iter().try_for_each(|(buffer, length)| buffer.lengthen(length))
    }

    /// Another callback may leave other entries unwritten.
    pub fn clear_matrix(&mut self) {
        self.matrix.fill(0.0);
        self.given.clear_matrix();
    }

    /// Makes a `call` of the given system at the state `y` with the present modes. It gets the buffers for results too.
    fn call(&mut self, t: f64, y: &[f64], call: impl FnOnce(Model, Instant, Results) -> Called) -> ControlFlow<()> {
        let (meter, [x, ax]) = (Meter::default(), &mut self.columns);
        self.point[..y.len()].copy_from_slice(y);
        let results = Results { vector: &mut self.result, matrix: &mut self.matrix, x, ax };
        to_control_flow(call(self.given.model(Statements::NONE, &meter), Instant { t, y: &self.point }, results))
    }
}

struct Results<'a> {
    vector: &'a mut [f64],
    matrix: &'a mut [f64],
    x: &'a mut [f64],
    ax: &'a mut [f64],
}

/// Copies the rows that columns of these two lengths have in common.
fn copy_rows((from, from_length): (&[f64], usize), (to, to_length): (&mut [f64], usize)) {
    let rows = from_length.min(to_length);
    for (from, to) in from.chunks_exact(from_length).zip(to.chunks_exact_mut(to_length)) {
        to[..rows].copy_from_slice(&from[..rows]);
    }
}

impl<S: System> System for WithModes<S> {
    queries_of_given!();

    fn field(&mut self, t: f64, y: &[f64], dydt: &mut [f64]) -> ControlFlow<()> {
        self.call(t, y, |mut given, at, whole| {
            given.uncounted_field(at, whole.vector).map(|()| dydt.copy_from_slice(&whole.vector[..y.len()]))
        })
    }

    fn matrix(&mut self, t: f64, y: &[f64], mut a: ArrayViewMut2<f64>) -> ControlFlow<()> {
        let a = a.as_slice_memory_order_mut().expect(CONTIGUOUS);
        self.call(t, y, |mut given, at, whole| {
            let n = at.y.len();
            given.uncounted_matrix(at, n, whole.matrix).map(|()| copy_rows((whole.matrix, n), (a, y.len())))
        })
    }

    fn apply(&mut self, t: f64, y: &[f64], x: ArrayView2<f64>, mut ax: ArrayViewMut2<f64>) -> ControlFlow<()> {
        let (x, ax) = (x.as_slice_memory_order().expect(CONTIGUOUS), ax.as_slice_memory_order_mut().expect(CONTIGUOUS));
        self.call(t, y, |mut given, at, whole| {
            let (n, rows) = (at.y.len(), y.len());
            let part = whole.x.len() / n * rows;
            x.chunks(part).zip(ax.chunks_mut(part)).try_for_each(|(x, ax)| {
                whole.x.chunks_exact_mut(n).for_each(|column| column[rows..].fill(0.0));
                copy_rows((x, rows), (whole.x, n));
                given.apply(at, (n, x.len() / rows), whole.x, whole.ax).map(|()| copy_rows((whole.ax, n), (ax, rows)))
            })
        })
    }

    fn event_functions(&mut self, t: f64, y: &[f64], g: &mut [f64]) -> ControlFlow<()> {
        self.call(t, y, |mut given, at, _| given.event_functions(at, g))
    }

    fn reset(&mut self, event: usize, t: f64, y: &[f64], after: &mut [f64]) -> ControlFlow<()> {
        self.call(t, y, |mut given, at, whole| {
            whole.vector.copy_from_slice(at.y);
            given.reset(event, at, whole.vector)
        })?;
        after.copy_from_slice(&self.result[..y.len()]);
        self.point.copy_from_slice(&self.result);
        ControlFlow::Continue(())
    }

    fn modes(&mut self) -> &mut [f64] {
        let first = self.point.len() - self.count;
        &mut self.point[first..]
    }

    fn model<'a>(&'a mut self, stated: &'a Statements, meter: &'a Meter) -> Model<'a> {
        if self.count == 0 { self.given.model(stated, meter) } else { Model::of(self, stated, meter) }
    }
}
