//! The `TS.*` commands.

mod access;
mod create;
mod info;
mod layout;
mod options;
mod range;
mod read;
mod rules;
mod select;
mod write;

use crate::commands::Family;

/// An error in the module's form.
macro_rules! refusal {
    ($text:expr) => {
        crate::resp::Error::new(concat!("ERR TSDB: ", $text))
    };
}
use refusal;

/// The syntax of a command that takes the settings of a series between these parts.
macro_rules! with_settings {
    ($before:literal, $after:literal) => {
        concat!(
            $before,
            " [RETENTION retention:int] [ENCODING <COMPRESSED | UNCOMPRESSED>] [CHUNK_SIZE size:int] \
             [DUPLICATE_POLICY policy] [IGNORE max-time-diff:int max-value-diff:float] ",
            $after,
            "[LABELS <label value>...]"
        )
    };
}
use with_settings;

/// Likewise for the options of a range.
macro_rules! with_range {
    ($before:literal, $after:literal) => {
        concat!(
            $before,
            "from to [LATEST] [FILTER_BY_TS timestamp:int...] [FILTER_BY_VALUE min:float max:float] \
             [COUNT count:int] [[ALIGN align] AGGREGATION aggregators duration:int \
             [BUCKETTIMESTAMP <START | MID | END>] [EMPTY]]",
            $after
        )
    };
}
use with_range;

pub fn commands() -> Family {
    let rows = [
        create::commands(),
        write::commands(),
        rules::commands(),
        read::commands(),
        select::commands(),
    ];
    Family::new("timeseries", Some("timeseries"), rows.into_iter().flatten().collect())
}
