//! What the server tells its operators and its service manager.

pub mod command_log;
pub mod compatibility;
pub mod hot_keys;
pub mod latency;
pub mod logging;
pub mod monitors;
mod observers;
pub mod oom_score;
pub mod slot_costs;
pub mod stats;
pub mod supervision;

pub use self::observers::Observers;
