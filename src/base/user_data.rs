//! Keeps keys and values out of the log while `hide-user-data-from-log` is on.

use std::fmt::{self, Display};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

static IS_HIDDEN: AtomicBool = AtomicBool::new(false);

pub fn hide(is_hidden: bool) {
    IS_HIDDEN.store(is_hidden, Relaxed);
}

/// Text for the log that is, or may repeat, a key, a value or an argument.
pub struct UserData<T>(pub T);

impl<T: Display> Display for UserData<T> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        if IS_HIDDEN.load(Relaxed) { out.write_str("*redacted*") } else { self.0.fmt(out) }
    }
}

/// An error reply for the log. Its code is never hidden, but its text may quote the request.
pub fn error_text(text: &[u8]) -> String {
    let text = String::from_utf8_lossy(text);
    match text.split_once(' ').filter(|(code, _)| code.bytes().all(|it| it.is_ascii_uppercase())) {
        Some((code, rest)) => format!("{code} {}", UserData(rest)),
        None => UserData(text).to_string(),
    }
}
