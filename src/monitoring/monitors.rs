//! The lines in which the clients that have sent `MONITOR` are shown commands.

use std::time::Duration;

use crate::base::words::quote;

pub fn line<'a>(
    since_epoch: Duration,
    database: usize,
    source: &str,
    words: impl Iterator<Item = &'a [u8]>,
) -> String {
    let (secs, micros) = (since_epoch.as_secs(), since_epoch.subsec_micros());
    words.fold(format!("{secs}.{micros:06} [{database} {source}]"), |line, word| {
        line + " " + &quote(word)
    })
}
