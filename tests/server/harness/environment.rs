//! What environment variables tell the tests.

use std::env;

/// The real server that a variable such as `SPINDLE_REDIS` names.
#[track_caller]
pub fn peer_program(variable: &str) -> String {
    let Ok(program) = env::var(variable) else {
        panic!("set {variable} to the server's binary, or use `.ci/run peers`")
    };
    program
}

pub fn number_from_env(name: &str, default: u64) -> u64 {
    env::var(name).map_or(default, |text| {
        text.parse().unwrap_or_else(|_| panic!("{name} must be a whole number, not `{text}`"))
    })
}
