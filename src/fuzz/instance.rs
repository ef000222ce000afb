//! A server without its loop and listeners, whose clients' buffers are filled and emptied directly.

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use socket2::{Domain, Socket, Type};

use super::scratch::Scratch;
use super::{drain, encode, guard};
use crate::acl::{Acl, Catalog};
use crate::aof::Replay;
use crate::base::ids::ConnId;
use crate::base::number::parse_i64;
use crate::commands;
use crate::config::Config;
use crate::exec::{self, Prefetcher, Replayer};
use crate::keyspace::Keyspace;
use crate::net::{Peer, Transport};
use crate::node::{Node, State};
use crate::rdb::{Pace, SaveOptions, Saver};
use crate::resp::Request;

/// A few keys of every type, in each of its forms under the limits of [`config`].
const SAMPLE_DATA: &[&str] = &[
    "MSET text abcdefghijklmnopqrstuvwxyz number 10",
    "SETRANGE long 5000 end",
    "PEXPIREAT number 9999999999999",
    "RPUSH list a 1 b",
    "RPUSH deque a b c 1 2 3 a b c -1 0 d e f",
    "SADD ints 1 2 -1",
    "SADD set a b 1",
    "SADD members a b c d e 1 2 3",
    "HSET hash a 1 b 1.5 c x",
    "HSET fields a 1 b 2 c 3 d 4 e 5 1 x",
    "HPEXPIREAT fields 9999999999999 FIELDS 2 a b",
    "ZADD zset 1 a 2 b inf c",
    "ZADD tree 0 a 0 b 0 c 1 d 1.5 e -inf 1",
    "GEOADD places 13.4 52.5 a 13.5 52.4 b 179.9 -85 c",
    "PFADD sparse a b c",
    "PFADD dense a b c d e f g h i j k l m n o p q r s t u v w x y z",
    "XADD stream 1-1 a 1",
    "XADD stream 2-0 a 2",
    "XADD stream 3-0 b 1 c 2",
    "XADD stream 3-1 a 3",
    "XADD stream 10-0 a 4",
    "XGROUP CREATE stream g 0",
    "XREADGROUP GROUP g a COUNT 3 STREAMS stream >",
    "COPY stream tagged",
    "XIDMPRECORD tagged p a 2-0",
    "XIDMPRECORD tagged p b 1-1",
    "XNACK tagged g FAIL IDS 2 3-0 1-1",
    "XDEL stream 2-0",
];

/// Limits so low that small inputs reach the large forms, and that no job is huge.
pub fn config(dir: &Path) -> Config {
    let mut config = Config::default();
    config.dir = dir.into();
    config.save.clear();
    config.rdb_checksum = false;
    config.proto_max_bulk_len_bytes = 64 * 1024;
    config.client_output_buffer_limit.normal.hard_bytes = 256 * 1024;
    config.client_output_buffer_limit.pubsub.hard_bytes = 256 * 1024;
    (config.hash_max_listpack_entries, config.zset_max_listpack_entries) = (4, 4);
    (config.set_max_listpack_entries, config.set_max_intset_entries) = (4, 4);
    (config.list_max_listpack_size, config.stream_node_max_entries) = (4, 3);
    config.hll_sparse_max_bytes = 60;
    config
}

pub fn access(config: &Config) -> Acl {
    let catalog = Catalog(commands::all().iter().map(|command| &command.spec).collect());
    Acl::new(catalog, config).unwrap()
}

pub struct Instance {
    pub state: State,
    /// Each with the far end of its socket pair, over which nothing is sent.
    clients: [Option<(ConnId, Socket)>; 2],
    prefetcher: Prefetcher,
}

impl Instance {
    pub fn new(scratch: &Scratch) -> Self {
        crate::types::register();
        let config = config(&scratch.path);
        let acl = access(&config);
        let state = State::new(config, acl, commands::all().len()).unwrap();
        Self { state, clients: [None, None], prefetcher: Prefetcher::default() }
    }

    pub fn add_sample_data(&mut self) {
        for line in SAMPLE_DATA {
            let reply = self.call(&line.split(' ').collect::<Vec<_>>());
            assert!(!reply.starts_with(b"-"), "{line}: {}", reply.escape_ascii());
        }
    }

    pub fn call(&mut self, words: &[impl AsRef<[u8]>]) -> Vec<u8> {
        self.call_as(0, words)
    }

    /// Runs a request if the guard admits it.
    pub fn call_as(&mut self, client: usize, words: &[impl AsRef<[u8]>]) -> Vec<u8> {
        if !guard::admits(words.iter().collect::<Request>().args()) {
            return Vec::new();
        }
        self.call_unguarded(client, words)
    }

    /// Ends the client's wait, runs the request, and returns the client's output.
    pub fn call_unguarded(&mut self, client: usize, words: &[impl AsRef<[u8]>]) -> Vec<u8> {
        let (id, node) = (self.connect(client), &mut self.state.node);
        let rules = exec::parse_rules(&node.config);
        node.cancel_wait(id, None);
        node.net.update(id, |conn| {
            conn.requests.feed(&encode(words));
            conn.requests.parse(&rules, conn.is_authenticated);
        });
        exec::run_batch(&mut self.state, &mut vec![id], &mut self.prefetcher, &mut |_| {});
        let node = &mut self.state.node;
        let output =
            node.net.update(id, |conn| (!conn.is_closed()).then(|| drain(&mut conn.reply)));
        let output = output.flatten().unwrap_or_default();
        assert!(is_whole(&output), "a malformed reply: {}", output.escape_ascii());
        while let Some((closed, _)) = node.net.pop_closing() {
            node.disconnect(closed);
            self.clients.iter_mut().for_each(|place| _ = place.take_if(|(id, _)| *id == closed));
        }
        output
    }

    fn connect(&mut self, client: usize) -> ConnId {
        let open = || {
            let (near, far) = Socket::pair(Domain::UNIX, Type::STREAM, None).unwrap();
            let peer = Peer::Unix(Default::default());
            let Node { clients, net, acl, clock, config, .. } = &mut self.state.node;
            (
                clients
                    .open((near, peer, Transport::Plain), net, config, acl, clock.last_reading())
                    .unwrap(),
                far,
            )
        };
        self.clients[client].get_or_insert_with(open).0
    }

    /// Loads the append-only files of its folder.
    pub fn replay(&mut self) -> io::Result<()> {
        let State { keyspace, node } = &mut self.state;
        let Some(replay) = Replay::open(&node.config)? else { return Ok(()) };
        Replayer::new(replay).run(keyspace, node, None).map(drop)
    }

    pub fn digest(&self) -> String {
        self.state.keyspace.digest().to_string()
    }

    pub fn assert_survives_saving(&mut self) {
        Snapshot::start(self, false).assert_loads(&mut self.state.keyspace);
    }
}

/// The name under which a snapshot or a log loads without a manifest.
pub const SINGLE_FILE: &str = "appendonly.aof";

pub fn assert_loads_as(scratch: &Scratch, digest: &str, what: &str) {
    let mut copy = Instance::new(scratch);
    copy.replay().unwrap_or_else(|error| panic!("{what} does not load: {error}"));
    assert_eq!(copy.digest(), digest, "{what} holds other data");
}

/// A save that is under way, and what it must hold.
pub struct Snapshot {
    saver: Saver,
    scratch: Scratch,
    digest: String,
}

impl Snapshot {
    pub fn start(instance: &mut Instance, as_commands: bool) -> Self {
        let (scratch, digest) = (Scratch::new(), instance.digest());
        let (path, State { keyspace, node }) =
            (scratch.path.join(SINGLE_FILE), &mut instance.state);
        node.config.aof_use_rdb_preamble = !as_commands;
        // A spool is not synced.
        let file = Arc::new(File::create(&path).unwrap());
        let options = SaveOptions::for_aof(&node.config, path).to_spool(file);
        Self { saver: Saver::start(keyspace, &options).unwrap(), scratch, digest }
    }

    pub fn assert_loads(self, keyspace: &mut Keyspace) {
        self.saver.finish(keyspace).unwrap();
        assert_loads_as(&self.scratch, &self.digest, "the snapshot");
    }

    /// Takes one step. Returns itself, unless it has ended and has been checked.
    pub fn advance(mut self, keyspace: &mut Keyspace) -> Option<Self> {
        let Pace::Done(outcome) = self.saver.step(keyspace, Some(Instant::now())) else {
            return Some(self);
        };
        outcome.unwrap();
        assert_loads_as(&self.scratch, &self.digest, "the snapshot");
        None
    }
}

/// Whether `output` is a row of complete replies.
fn is_whole(mut output: &[u8]) -> bool {
    let mut owed: i64 = 0;
    while let Some(end) = memchr::memmem::find(output, b"\r\n") {
        let [mark, line @ ..] = &output[..end] else { return false };
        output = &output[end + 2..];
        owed = (owed - 1).max(0);
        match (mark, parse_i64(line)) {
            (b'$' | b'*', Some(-1)) | (b':', Some(_)) => {}
            (b'+' | b'-' | b',' | b'(' | b'#' | b'_', _) if !line.contains(&b'\n') => {}
            (b'*' | b'~' | b'>', Some(len @ 0..)) => owed += len,
            (b'%', Some(len @ 0..)) => owed += 2 * len,
            (b'$' | b'=', Some(len @ 0..)) => match output.get(len as usize..) {
                Some([b'\r', b'\n', rest @ ..]) => output = rest,
                _ => return false,
            },
            _ => return false,
        }
    }
    output.is_empty() && owed == 0
}
