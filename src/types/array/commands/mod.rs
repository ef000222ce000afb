//! The commands of arrays.

mod aggregate;
mod grep;
mod index;
mod info;
mod read;
mod write;

use crate::commands::Family;

pub fn commands() -> Family {
    let commands = [
        read::commands(),
        write::commands(),
        grep::commands(),
        aggregate::commands(),
        info::commands(),
    ];
    Family::new("array", Some("array"), commands.into_iter().flatten().collect())
}
