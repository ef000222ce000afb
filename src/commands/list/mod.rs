//! Lists.

mod ends;
mod inside;
mod transfer;

use super::prelude::*;
use crate::node::Node;
use crate::value::ListLimits;

pub fn commands() -> Vec<Command> {
    [ends::commands(), inside::commands(), transfer::commands()].into_iter().flatten().collect()
}

#[inline]
pub fn limits(node: &Node) -> ListLimits {
    ListLimits::new(node.config.list_max_listpack_size, node.switches.lone_list_item_bytes)
        .compressing(node.config.list_compress_depth)
}
