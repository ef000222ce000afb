//! The hints for cluster clients that several families share: where to send a request, and how to join the replies.

pub const EVERY_NODE: &str = "request_policy:all_nodes response_policy:all_succeeded";
pub const EVERY_SHARD: &str = "request_policy:all_shards response_policy:all_succeeded";
/// Each shard has a report of its own.
pub const SHARD_REPORTS: &str =
    "nondeterministic_output request_policy:all_shards response_policy:special";
