//! The rules that steer a flow: the size of its steps, its tolerances, the choice of its method, and
//! when to give it up. An ensemble's lanes take their steps by the same controller, and have the same test
//! for divergence.

pub mod choice;
pub mod divergence;
pub mod floor;
pub mod prices;
pub mod stall;
pub mod step_size;
pub mod tolerances;
