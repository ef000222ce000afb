//! The commands of search.

mod access;
mod aggregate;
mod config;
mod define;
mod envelope;
mod hybrid;
mod info;
mod inspect;
mod profile;
mod replayed;
mod rows;
mod search;
mod spelling;
mod word_lists;

use crate::commands::Family;

pub fn commands() -> Family {
    let commands = [
        define::commands(),
        info::commands(),
        inspect::commands(),
        search::commands(),
        aggregate::commands(),
        hybrid::commands(),
        profile::commands(),
        word_lists::commands(),
        spelling::commands(),
        config::commands(),
        replayed::commands(),
    ];
    Family::new("search", Some("search"), commands.into_iter().flatten().collect())
}
