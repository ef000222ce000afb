//! What the server tells its operators and its service manager.

pub mod latency;
pub mod logging;
pub mod monitors;
pub mod slow_log;
pub mod supervision;
