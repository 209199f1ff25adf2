//! Values of f beside one point.

use crate::model::{Called, Instant, Model};

pub struct Around<'a, 'b> {
    pub model: &'a mut Model<'b>,
    pub at: Instant<'a>,
}

impl<'b> Model<'b> {
    #[inline(always)]
    pub(crate) fn around<'a>(&'a mut self, at: Instant<'a>) -> Around<'a, 'b> {
        Around { model: self, at }
    }
}

impl Around<'_, '_> {
    /// `f` = f(y + δx). That point is left in `shifted`.
    #[inline(always)]
    pub fn field(&mut self, shifted: &mut [f64], x: &[f64], delta: f64, f: &mut [f64]) -> Called {
        for ((shifted, y), x) in shifted.iter_mut().zip(self.at.y).zip(x) {
            *shifted = y + delta * x;
        }
        self.model.field(Instant { t: self.at.t, y: shifted }, f)
    }

    /// `out` = (f(y + δx) − f(y − δx)) / 2δ. Leaves f(y − δx) in `backward`.
    #[inline(always)]
    pub fn quotient(&mut self, [shifted, backward]: [&mut [f64]; 2], x: &[f64], delta: f64, out: &mut [f64]) -> Called {
        self.field(shifted, x, delta, out)?;
        self.field(shifted, x, -delta, backward)?;
        let factor = 0.5 / delta;
        out.iter_mut().zip(backward).for_each(|(out, backward)| *out = (*out - *backward) * factor);
        Ok(())
    }
}
