//! The contract between a model and the layers above it.

use super::{Form, System};
use crate::sparse::Pattern;
use crate::team::Team;

/// The callbacks that a model has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Capabilities {
    /// f(t, y). A linear system has none, and so no state.
    pub field: bool,
    /// A, or the Jacobian of f: as a whole, or by its products with columns.
    pub matrix: bool,
    pub products: bool,
}

impl Capabilities {
    pub fn of(system: &(impl System + ?Sized)) -> Self {
        let form = system.form();
        Self {
            field: matches!(form, Form::Field | Form::FieldAndMatrix | Form::FieldAndProducts),
            matrix: matches!(form, Form::Matrix | Form::FieldAndMatrix),
            products: matches!(form, Form::Products | Form::FieldAndProducts),
        }
    }

    /// Whether it states A in either way.
    #[inline(always)]
    pub fn has_derivative(self) -> bool {
        self.matrix || self.products
    }

    /// Whether the caller evolves X itself.
    pub fn is_empty(self) -> bool {
        self == Self::default()
    }
}

/// What a user may state beside the callbacks. Each spares `infer` a search.
#[derive(Default)]
pub struct Statements {
    /// The entries of A that are ever non-zero, by columns.
    pub sparsity: Option<Pattern>,
    /// That f has no jump or pulse but at declared events.
    pub is_smooth: bool,
    /// The relative size of the errors in f, or 0.
    pub precision: f64,
    /// The threads that may call it at once, if there are several.
    pub team: Option<Box<Team>>,
}

impl Statements {
    pub const NONE: &Self = &Self { sparsity: None, is_smooth: false, precision: 0.0, team: None };
}

/// How a system moves.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Flow,
    /// By steps of this size.
    Map(f64),
    /// In the caller's own loop; over ranks, from this row on.
    External(Option<u64>),
}

impl Kind {
    pub fn of(system: &(impl System + ?Sized)) -> Self {
        match system.form() {
            Form::External => Self::External(system.first_row()),
            _ => system.time_step().map_or(Self::Flow, Self::Map),
        }
    }
}
