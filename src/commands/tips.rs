//! The hints for cluster clients that several families share: where to send a request, and how to join the replies.

pub const EVERY_NODE: &str = "request_policy:all_nodes response_policy:all_succeeded";
pub const EVERY_SHARD: &str = "request_policy:all_shards response_policy:all_succeeded";
/// The same data may give another reply.
pub const NONDETERMINISTIC: &str = "nondeterministic_output";
/// The same data may give the items of the reply in another order.
pub const UNORDERED: &str = "nondeterministic_output_order";
/// The client must know the command, to choose the nodes and to join their replies.
pub const SPECIAL_POLICY: &str =
    "nondeterministic_output request_policy:special response_policy:special";
/// Each shard has a report of its own.
pub const SHARD_REPORTS: &str =
    "nondeterministic_output request_policy:all_shards response_policy:special";
