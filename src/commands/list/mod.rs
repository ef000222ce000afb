//! Lists.

mod ends;
mod inside;
mod transfer;

use super::prelude::*;
use crate::state::Server;
use crate::value::ListLimits;

pub fn commands() -> Vec<Command> {
    [ends::commands(), inside::commands(), transfer::commands()].into_iter().flatten().collect()
}

#[inline]
pub fn limits(server: &Server) -> ListLimits {
    ListLimits::new(server.config.list_max_listpack_size, server.switches.lone_list_item_bytes)
}
