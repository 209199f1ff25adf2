//! The rules that steer a flow: the size of its steps, its tolerances, the choice of its method, and
//! when to give it up. Each rule is stated once, for a single run and for an ensemble's lanes alike.

pub mod choice;
pub mod divergence;
pub mod noise;
pub mod stall;
pub mod step_size;
pub mod tolerances;
