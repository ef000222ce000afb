//! Sorted sets.

mod bounds;
mod combine;
mod ends;
mod ranges;
mod scores;

pub use self::scores::{AddOptions, add_scored};
use super::prelude::*;
use crate::base::number::FloatText;
use crate::keyspace::Keyspace;
use crate::value::{Scored, SortedSet};

const MEMBERS_PER_LOGGED_COMMAND: usize = 1024;

pub fn commands() -> Vec<Command> {
    [scores::commands(), ranges::commands(), ends::commands(), combine::commands()]
        .into_iter()
        .flatten()
        .collect()
}

/// Stores the result of an option that not every server has, and logs it member by member for those.
pub fn store_and_log_members(db: &mut Keyspace, key: Key, set: SortedSet, event: Event) {
    let logged = set.iter().take(if db.journal.is_kept() { usize::MAX } else { 0 });
    let pairs: Vec<_> =
        logged.map(|(member, score)| (FloatText::new(score), member.text().to_vec())).collect();
    let changes = db.changes();
    db.store(key, set, event);
    if db.changes() != changes {
        db.propagate(&[b"DEL", key.bytes]);
    }
    for run in pairs.chunks(MEMBERS_PER_LOGGED_COMMAND) {
        let words = run.iter().flat_map(|(score, member)| [score.as_bytes(), member]);
        db.propagate_all([b"ZADD", key.bytes].into_iter().chain(words));
    }
}

/// Replies with an array of `len` members. With scores it is flat in RESP2, and of pairs in RESP3.
fn reply_with_members<'a>(
    reply: &mut Reply,
    len: usize,
    members: impl Iterator<Item = Scored<'a>>,
    with_scores: bool,
) {
    if with_scores {
        let nests = start_pairs(reply, len);
        members.for_each(|member| reply_with_pair(reply, member, nests));
    } else {
        reply.array(len);
        members.for_each(|(member, _)| reply.item(member));
    }
}

/// Starts an array of members with scores. Returns whether each pair is to be an array of its own.
fn start_pairs(reply: &mut Reply, len: usize) -> bool {
    reply.array(if reply.is_resp3() { len } else { 2 * len });
    reply.is_resp3()
}

fn reply_with_pair(reply: &mut Reply, (member, score): Scored, nests: bool) {
    if nests {
        reply.array(2);
    }
    reply.item(member);
    reply.double(score);
}
