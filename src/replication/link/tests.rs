//! A link against a simulated master, over a wire that delivers any number of bytes and breaks at any byte.

use fastrand::Rng;

use super::*;
use crate::replication::History;
use crate::resp::{ParseRules, Requests};

const RULES: ParseRules = ParseRules::new(usize::MAX, |_| None);

fn drain(reply: &mut Reply) -> Vec<u8> {
    let bytes = reply.slices().collect::<Vec<_>>().concat();
    reply.advance(reply.len());
    bytes
}

/// The data is the bytes that have been appended to it, so any loss, repeat or disorder shows.
#[derive(Default)]
struct Node {
    data: Vec<u8>,
    history: History,
}

impl Node {
    fn write(&mut self, rng: &mut Rng) {
        let (mut commands, count) = (Reply::default(), rng.usize(1..4));
        commands.raw(if count > 1 { b"*1\r\n$5\r\nMULTI\r\n" } else { b"" });
        for _ in 0..count {
            let len = if rng.u8(..200) == 0 { 6000 } else { rng.usize(..20) };
            let value: Vec<_> = (0..len).map(|_| b"\r\n$*01x"[rng.usize(..7)]).collect();
            commands.bulks([b"APPEND", &value[..]]);
            self.data.extend(value);
        }
        commands.raw(if count > 1 { b"*1\r\n$4\r\nEXEC\r\n" } else { b"" });
        commands.raw(if rng.u8(..9) == 0 { b"\nPING\r\n" } else { b"" });
        self.history.append(&drain(&mut commands));
    }
}

/// One connection, from both ends.
struct Wire {
    link: Link,
    upward: Reply,
    heard: Requests,
    downward: Reply,
    sent_offset: Option<u64>,
    snapshot: Option<(History, Vec<u8>)>,
    transaction: Option<Vec<u8>>,
}

impl Wire {
    fn open(replica: &Node) -> Self {
        let History { id, .. } = replica.history;
        let known = replica.history.backlog().map(|_| (id, replica.history.offset()));
        let greeting = Greeting { known, password: b"secret".into(), ..Greeting::default() };
        let mut upward = Reply::default();
        let link = Link::open(greeting, &mut upward);
        let (heard, downward) = Default::default();
        Self { link, upward, heard, downward, sent_offset: None, snapshot: None, transaction: None }
    }

    fn run_master(&mut self, master: &Node, rng: &mut Rng) {
        self.heard.feed(&drain(&mut self.upward));
        self.heard.parse(&RULES, true);
        while let Some((_, request)) = self.heard.front() {
            match request.iter().collect::<Vec<_>>()[..] {
                [b"PING"] => self.downward.raw(b"-NOAUTH Authentication required.\r\n"),
                [b"AUTH", b"secret"] => self.downward.ok(),
                [b"REPLCONF", b"version", _] => self.downward.raw(b"-ERR Unrecognized\r\n"),
                [b"REPLCONF", ..] => self.downward.ok(),
                [b"PSYNC", id, offset] => {
                    let known =
                        ReplicationId::parse(id).zip(parse_u64(offset).map(|next| next - 1));
                    self.sync(master, known, rng);
                }
                ref other => panic!("the link has sent {other:?}"),
            }
            self.heard.pop_front();
        }
        if let Some(offset) = &mut self.sent_offset {
            *offset =
                master.history.backlog().unwrap().send(*offset, &mut self.downward, usize::MAX);
        }
    }

    fn sync(
        &mut self,
        Node { data, history }: &Node,
        known: Option<(ReplicationId, u64)>,
        rng: &mut Rng,
    ) {
        let known = known.filter(|&(id, offset)| history.can_continue(id, offset).is_ok());
        self.sent_offset = Some(known.map_or(history.offset(), |(_, offset)| offset));
        if known.is_some() {
            return self.downward.status(format!("CONTINUE {}", history.id));
        }
        let (header, trailer) = match rng.bool() {
            true => (format!("$EOF:{}", "m".repeat(MARK_BYTES)), "m".repeat(MARK_BYTES)),
            false => (format!("${}", data.len()), String::new()),
        };
        let start =
            format!("\n+FULLRESYNC {} {}\r\n\n\n{header}\r\n", history.id, history.offset());
        self.downward.raw(&[start.as_bytes(), data, trailer.as_bytes()].concat());
    }

    fn deliver(&mut self, len: usize, replica: &mut Node, syncs: &mut [usize; 2]) {
        let bytes: Vec<_> = self.downward.slices().flatten().copied().take(len).collect();
        self.downward.advance(bytes.len());
        self.link.receive(bytes.into());
        while let Some(event) = self.link.next_event(&mut self.upward).unwrap() {
            match event {
                Event::Continues(id) => {
                    syncs[0] += 1;
                    if let Some(id) = id.filter(|&id| id != replica.history.id) {
                        replica.history.branch(id);
                    }
                }
                Event::StartsOver(id, offset) => {
                    self.snapshot = Some((History::joining(id, offset), Vec::new()))
                }
                Event::SnapshotBegins(_) => {}
                Event::SnapshotBytes(bytes) => self.snapshot.as_mut().unwrap().1.extend(bytes),
                Event::SnapshotEnds => {
                    syncs[1] += 1;
                    (replica.history, replica.data) = self.snapshot.take().unwrap();
                }
            }
        }
        self.apply(replica);
    }

    fn apply(&mut self, replica: &mut Node) {
        let stream = &mut self.link.stream;
        stream.parse(&RULES);
        while let Some((_, request)) = stream.requests.front() {
            match request.iter().collect::<Vec<_>>()[..] {
                [b"MULTI"] => self.transaction = Some(Vec::new()),
                [b"EXEC"] => replica.data.extend(self.transaction.take().unwrap()),
                [b"APPEND", value] => {
                    self.transaction.as_mut().unwrap_or(&mut replica.data).extend(value)
                }
                ref other => assert_eq!(other, [b"PING"]),
            }
            stream.pop_front();
            if self.transaction.is_none() {
                stream.commit(&mut replica.history);
            }
        }
    }

    fn settle(&mut self, master: &Node, replica: &mut Node, rng: &mut Rng, syncs: &mut [usize; 2]) {
        for _ in 0..4 {
            self.run_master(master, rng);
            self.deliver(usize::MAX, replica, syncs);
        }
        assert_eq!(replica.data, master.data);
        assert_eq!(
            (replica.history.id, replica.history.offset()),
            (master.history.id, master.history.offset())
        );
    }
}

fn new_master() -> Node {
    let mut master = Node::default();
    master.history.begin();
    master
}

#[test]
fn a_replica_converges_whichever_byte_the_link_breaks_at() {
    for (seed, cut) in (0..2).flat_map(|seed| (0..900).map(move |cut| (seed, cut))) {
        let (mut rng, mut syncs) = (Rng::with_seed(seed), [0; 2]);
        let (mut master, mut replica) = (new_master(), Node::default());
        let (mut wire, mut left) = (Wire::open(&replica), cut);
        while left > 0 {
            master.write(&mut rng);
            wire.run_master(&master, &mut rng);
            let len = wire.downward.len().min(left);
            wire.deliver(len, &mut replica, &mut syncs);
            left -= len;
        }
        Wire::open(&replica).settle(&master, &mut replica, &mut rng, &mut syncs);
        assert_eq!(syncs[1], 1, "seed {seed}, cut at {cut}: one snapshot is enough");
    }
}

#[test]
fn a_replica_converges_through_breaks_failovers_and_a_short_backlog() {
    let mut syncs = [0; 2];
    for seed in 0..60 {
        let mut rng = Rng::with_seed(seed);
        let (mut master, mut replica) = (new_master(), Node::default());
        let mut wire = Wire::open(&replica);
        for _ in 0..400 {
            match rng.u8(..100) {
                0..25 => master.write(&mut rng),
                25..28 => wire = Wire::open(&replica),
                28 if replica.history.backlog().is_some() => {
                    std::mem::swap(&mut master, &mut replica);
                    master.history.branch(ReplicationId::random());
                    wire = Wire::open(&replica);
                }
                _ => {
                    wire.run_master(&master, &mut rng);
                    master.history.trim(500, wire.sent_offset);
                    wire.deliver(rng.usize(..150), &mut replica, &mut syncs);
                }
            }
        }
        wire.settle(&master, &mut replica, &mut rng, &mut syncs);
    }
    assert!(syncs[0] > 60 && syncs[1] > 120, "too few partial or full syncs: {syncs:?}");
}

#[test]
fn a_refusal_or_nonsense_ends_the_link_with_its_text() {
    let ok = "+PONG\r\n+OK\r\n+OK\r\n+OK\r\n+OK\r\n";
    let full = format!("{ok}+FULLRESYNC {} 5\r\n", "a".repeat(40));
    for (input, cause) in [
        ("-DENIED no\r\n".into(), "PING from master: '-DENIED no'"),
        (format!("{ok}-LOADING wait\r\n"), "unable to PSYNC"),
        (format!("{ok}+CONTINUE\r\n"), "Unexpected reply"),
        (format!("{ok}+FULLRESYNC short 5\r\n"), "Unexpected reply"),
        (format!("{full}$-5\r\n"), "aborted replication"),
        ("x".repeat(5000), "no end"),
    ] {
        let mut output = Reply::default();
        let mut link = Link::open(Greeting::default(), &mut output);
        link.receive(input.clone().into());
        let error = (0..3).find_map(|_| link.next_event(&mut output).err());
        assert!(error.as_ref().is_some_and(|error| error.contains(cause)), "{input}: {error:?}");
    }
}
