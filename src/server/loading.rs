//! Loading the data at start, in steps between which the loop answers its clients.

use std::fs::File;
use std::io::{self, BufReader};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use tracing::info;

use crate::aof::Replay;
use crate::base::slot_set::SlotSet;
use crate::config::Config;
use crate::exec::Replayer;
use crate::monitoring::supervision::{self, Stage};
use crate::node::State;
use crate::rdb::{LoadError, Loader};

/// The longest that clients wait for one step, unless a single key takes longer.
const STEP: Duration = Duration::from_millis(10);
const REPORT_EVERY: Duration = Duration::from_secs(2);

/// The files that the data comes from. An error stops the start.
pub trait Source {
    fn total_bytes(&self) -> u64;
    fn loaded_bytes(&self) -> u64;
    /// Loads until the time is up. Returns whether all is loaded.
    fn step(&mut self, state: &mut State, until: Instant) -> io::Result<bool>;
}

pub struct Load {
    source: Box<dyn Source>,
    reported_at: Instant,
}

impl Load {
    /// `None` if there is nothing to load, and the server is ready.
    pub fn start(state: &mut State) -> io::Result<Option<Self>> {
        supervision::announce(&state.node.config, Stage::Loading);
        // The files in a Sentinel's folder may be a server's.
        if state.node.config.is_sentinel {
            return become_ready(state).map(|()| None);
        }
        state.node.with_replicator(|replicator| replicator.recall_divergence());
        let Some(source) = choose_source(state)? else {
            become_ready(state)?;
            return Ok(None);
        };
        state.node.persistence.begin_loading(source.total_bytes(), state.node.clock.now());
        Ok(Some(Self { source, reported_at: Instant::now() }))
    }

    /// Returns whether the server is ready now.
    pub fn step(&mut self, state: &mut State) -> io::Result<bool> {
        let is_done = self.source.step(state, Instant::now() + STEP)?;
        state.node.persistence.note_loaded_bytes(self.source.loaded_bytes());
        let Some(loading) = state.node.persistence.loading() else { return Ok(true) };
        if is_done {
            info!("DB loaded from disk: {:.3} seconds", loading.elapsed().as_secs_f64());
            become_ready(state)?;
        } else if self.reported_at.elapsed() >= REPORT_EVERY {
            self.reported_at = Instant::now();
            info!("Loading: {:.0}%, about {} s to go", loading.percent(), loading.secs_left());
        }
        Ok(is_done)
    }
}

fn choose_source(state: &mut State) -> io::Result<Option<Box<dyn Source>>> {
    if state.node.config.appendonly
        && let Some(replay) = Replay::open(&state.node.config)?
    {
        return Ok(Some(Box::new(Replayer::new(replay))));
    }
    Ok(DumpFile::open(state)?.map(|dump| Box::new(dump) as _))
}

/// An AOF that is wanted and missing is written first, so that no write is accepted without one.
fn become_ready(State { keyspace, node }: &mut State) -> io::Result<()> {
    node.persistence.end_loading();
    if node.cluster.is_some() {
        if !node.persistence.aof().is_enabled() {
            node.migrate(keyspace, |migrations, cx| migrations.discard_torn(cx));
        }
        if !node.replication.is_replica() {
            node.migrate(keyspace, |migrations, cx| migrations.discard_lost(cx));
        }
        let slots =
            keyspace.slots_with_keys().collect::<SlotSet>().without(keyspace.hidden_slots());
        node.migrations.wake();
        node.steer(keyspace, |machine| machine.account_for_keys(&slots));
    }
    node.scripts.functions_mut().follow(&keyspace.libraries);
    if node.config.appendonly && !node.persistence.aof().is_enabled() {
        node.persistence.aof_mut().create(keyspace, &node.config).map_err(cannot_append)?;
    }
    node.persistence.reconfigure_aof(keyspace, &mut node.config, true)?;
    let Config { port, unixsocket, tls_port, .. } = &node.config;
    for (name, is_on) in
        [("tcp", *port != 0), ("unix", unixsocket.is_some()), ("tls", *tls_port != 0)]
    {
        if is_on {
            info!("Ready to accept connections {name}");
        }
    }
    supervision::announce(&node.config, Stage::Ready);
    Ok(())
}

fn cannot_append(error: io::Error) -> io::Error {
    io::Error::other(format!("Can't open the append-only file: {error}"))
}

impl Source for Replayer {
    fn total_bytes(&self) -> u64 {
        self.replay.total_bytes
    }

    fn loaded_bytes(&self) -> u64 {
        self.replay.loaded_bytes()
    }

    fn step(&mut self, State { keyspace, node }: &mut State, until: Instant) -> io::Result<bool> {
        let is_done = self.run(keyspace, node, Some(until))?;
        if is_done {
            node.persistence
                .aof_mut()
                .resume(&mut self.replay, keyspace, &node.config)
                .map_err(cannot_append)?;
        }
        Ok(is_done)
    }
}

struct DumpFile {
    path: PathBuf,
    loader: Loader<BufReader<File>>,
}

impl DumpFile {
    fn open(State { keyspace, node }: &mut State) -> io::Result<Option<Self>> {
        let path = node.config.dump_path();
        // A link that leads nowhere may stand for a disk that is not mounted.
        if path.symlink_metadata().is_err_and(|error| error.kind() == io::ErrorKind::NotFound) {
            return Ok(None);
        }
        let mut loader =
            Loader::open(&path, &node.config).map_err(|error| failure(&path, error))?;
        loader.keeps_expired = node.replication.is_replica();
        if !node.replication.is_replica() {
            keyspace.journal.replicas.start();
        }
        Ok(Some(Self { path, loader }))
    }
}

impl Source for DumpFile {
    fn total_bytes(&self) -> u64 {
        self.loader.offset() + self.loader.remaining_bytes()
    }

    fn loaded_bytes(&self) -> u64 {
        self.loader.offset()
    }

    fn step(&mut self, State { keyspace, node }: &mut State, until: Instant) -> io::Result<bool> {
        let outcome = self.loader.step(keyspace, &node.config, Some(until));
        node.persistence.dumps_mut().set_last_load(self.loader.tally);
        if let (Some(position), None) =
            (self.loader.position(), node.replication.history().backlog())
        {
            node.with_replicator(|replicator| replicator.resume_stream(position));
        }
        keyspace.journal.skip_multi_exec();
        node.replicate(keyspace, |replicator, keyspace| replicator.feed_backlog(keyspace));
        if matches!(outcome, Ok(true)) && node.replication.history().backlog().is_none() {
            keyspace.journal.replicas.stop();
        }
        outcome.map_err(|error| failure(&self.path, error))
    }
}

fn failure(path: &Path, error: LoadError) -> io::Error {
    io::Error::other(format!("Fatal error loading the DB from {} {error}", path.display()))
}
