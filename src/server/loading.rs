//! Loading the data at start, in steps between which the loop answers its clients.

use std::fs::File;
use std::io::{self, BufReader};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use tracing::info;

use crate::aof::Replay;
use crate::exec::Replayer;
use crate::monitoring::supervision::{self, Stage};
use crate::rdb::{LoadError, Loader};
use crate::state::{Loading, State};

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
        supervision::announce(&state.server.config, Stage::Loading);
        state.server.recall_divergence();
        let Some(source) = choose_source(state)? else {
            become_ready(state)?;
            return Ok(None);
        };
        state.server.loading = Some(Loading::new(source.total_bytes(), state.server.clock.now()));
        Ok(Some(Self { source, reported_at: Instant::now() }))
    }

    /// Returns whether the server is ready now.
    pub fn step(&mut self, state: &mut State) -> io::Result<bool> {
        let is_done = self.source.step(state, Instant::now() + STEP)?;
        let Some(loading) = &mut state.server.loading else { return Ok(true) };
        loading.loaded_bytes = self.source.loaded_bytes();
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
    if state.server.config.appendonly
        && let Some(replay) = Replay::open(&state.server.config)?
    {
        return Ok(Some(Box::new(Replayer::new(replay))));
    }
    Ok(DumpFile::open(state)?.map(|dump| Box::new(dump) as _))
}

/// An AOF that is wanted and missing is written first, so that no write is accepted without one.
fn become_ready(State { keyspace, server }: &mut State) -> io::Result<()> {
    server.loading = None;
    server.scripts.functions.follow(&keyspace.libraries);
    if server.config.appendonly && !server.aof.is_enabled() {
        server.aof.create(keyspace, &server.config).map_err(cannot_append)?;
    }
    server.reconfigure_aof(keyspace, true)?;
    info!("Ready to accept connections");
    supervision::announce(&server.config, Stage::Ready);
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

    fn step(&mut self, State { keyspace, server }: &mut State, until: Instant) -> io::Result<bool> {
        let is_done = self.run(keyspace, server, Some(until))?;
        if is_done {
            server.aof.resume(&mut self.replay, keyspace, &server.config).map_err(cannot_append)?;
        }
        Ok(is_done)
    }
}

struct DumpFile {
    path: PathBuf,
    loader: Loader<BufReader<File>>,
}

impl DumpFile {
    fn open(State { keyspace, server }: &mut State) -> io::Result<Option<Self>> {
        let path = server.config.dir.join(&server.config.dbfilename);
        // A link that leads nowhere may stand for a disk that is not mounted.
        if path.symlink_metadata().is_err_and(|error| error.kind() == io::ErrorKind::NotFound) {
            return Ok(None);
        }
        let mut loader =
            Loader::open(&path, &server.config).map_err(|error| failure(&path, error))?;
        loader.keeps_expired = server.replication.is_replica();
        if !server.replication.is_replica() {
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

    fn step(&mut self, State { keyspace, server }: &mut State, until: Instant) -> io::Result<bool> {
        let outcome = self.loader.step(keyspace, &server.config, Some(until));
        server.dumps.last_load = self.loader.tally;
        if let (Some(position), None) =
            (self.loader.position(), server.replication.history.backlog())
        {
            server.resume_stream(position);
        }
        keyspace.journal.dissolve_unit();
        server.feed_backlog(keyspace);
        if matches!(outcome, Ok(true)) && server.replication.history.backlog().is_none() {
            keyspace.journal.replicas.stop();
        }
        outcome.map_err(|error| failure(&self.path, error))
    }
}

fn failure(path: &Path, error: LoadError) -> io::Error {
    io::Error::other(format!("Fatal error loading the DB from {} {error}", path.display()))
}
