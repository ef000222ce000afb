//! What a master sends, through a replica's link. What that makes of it must not depend on how it is cut.
//!
//! The first byte chooses the cuts, and the second the greeting.

use super::{Target, drain, encode, pieces};
use crate::base::ids::ReplicationId;
use crate::commands;
use crate::replication::{Event, Greeting, History, Link, LinkPhase};
use crate::resp::{ParseRules, Reply};

pub const REPLICATION: Target = Target { run, seeds };

const RULES: ParseRules = ParseRules::new(usize::MAX, commands::resolve_logged);
const ID: ReplicationId = ReplicationId([b'a'; 40]);
const MAX_INPUT_BYTES: usize = 64 * 1024;

#[derive(Debug, Default, PartialEq)]
struct Transcript {
    sent: Vec<u8>,
    events: Vec<Event>,
    snapshot: Vec<u8>,
    /// Each with the offset after it.
    commands: Vec<(Vec<Vec<u8>>, u64)>,
    has_failed: bool,
}

fn run(input: &[u8]) {
    let [seed, manner, wire @ ..] = &input[..input.len().min(MAX_INPUT_BYTES)] else { return };
    let greeting = Greeting {
        password: if manner & 1 == 1 { b"secret".into() } else { Vec::new() },
        known: (manner & 2 == 2).then_some((ID, 7)),
        ..Greeting::default()
    };
    if let Some(cut) = follow(greeting.clone(), pieces(wire, *seed)) {
        assert_eq!(follow(greeting, [wire]), Some(cut));
    }
}

/// `None` after a line that is too long, which is refused only if it has not arrived whole.
fn follow<'a>(
    greeting: Greeting,
    pieces: impl IntoIterator<Item = &'a [u8]>,
) -> Option<Transcript> {
    let (mut output, mut transcript) = (Reply::default(), Transcript::default());
    let (mut link, mut history) = (Link::open(greeting, &mut output), History::joining(ID, 7));
    for piece in pieces {
        link.receive(piece.to_vec().into());
        while !transcript.has_failed {
            match link.next_event(&mut output) {
                Ok(None) => break,
                Ok(Some(Event::SnapshotBytes(bytes))) => transcript.snapshot.extend(bytes),
                Ok(Some(event)) => {
                    if let Event::StartsOver(id, offset) = event {
                        history = History::joining(id, offset);
                    }
                    transcript.events.push(event);
                }
                Err(cause) if cause.ends_with("has no end") => return None,
                Err(_) => transcript.has_failed = true,
            }
        }
        if link.phase() == LinkPhase::Streaming {
            link.stream.parse(&RULES);
        }
        while let Some((_, request)) = link.stream.requests.front() {
            let words = request.iter().map(Vec::from).collect();
            link.stream.pop_front();
            link.stream.commit(&mut history);
            transcript.commands.push((words, history.offset()));
        }
    }
    transcript.has_failed |= link.stream.requests.error().is_some();
    transcript.sent = drain(&mut output);
    Some(transcript)
}

fn seeds() -> Vec<Vec<u8>> {
    let (options, mark) = ("+OK\r\n+OK\r\n-ERR unknown\r\n+OK\r\n", "m".repeat(40));
    let starts = [
        format!("\x03\0+PONG\r\n{options}\n+FULLRESYNC {ID} 9\r\n\n$5\r\nREDIS"),
        format!(
            "\x05\x01-NOAUTH\r\n+OK\r\n{options}+FULLRESYNC {ID} 0\r\n$EOF:{mark}\r\nREDIS{mark}"
        ),
        format!("\x08\x02+PONG\r\n{options}+CONTINUE {ID}\r\n"),
        format!("\0\x02+PONG\r\n{options}-LOADING\r\n"),
    ];
    let streams = [
        [encode(&["SELECT", "0"]), b"\nPING\r\n".into(), encode(&["DEL", "a", "b"])].concat(),
        [encode(&["SET", "k", &"v".repeat(4097)]), encode(&["PING"])].concat(),
    ];
    let join =
        |start: &String| streams.each_ref().map(|stream| [start.as_bytes(), stream].concat());
    starts.iter().flat_map(join).collect()
}
