//! Sockets: the poller, the connections, and the lists of those that wait to be read or written.
//!
//! It moves bytes and parses them. It knows neither commands nor the keyspace.

mod backoff;
mod bus;
mod conn;
mod dialer;
mod governor;
mod links;
mod listener;
mod load;
mod mailbox;
mod pool;
mod targets;
#[cfg(test)]
mod tests;
mod tls;

/// What a mailbox is built from. The model check of the hand-over puts loom's types in their place.
mod sync {
    pub use std::sync::atomic::AtomicUsize;

    pub use parking_lot::{Condvar, Mutex};
}

use std::io;
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Registry, Token};
use socket2::Socket;

pub use self::conn::{Conn, Owner, Traffic};
use self::conn::{Flow, Lifecycle};
pub use self::dialer::Dialer;
pub use self::listener::{Listeners, Peer, Transport};
pub use self::pool::Pool;
use self::pool::Task;
pub use self::targets::{Address, Target, Targets};
pub use self::tls::Tls;
use crate::base::accessors::accessors;
use crate::base::ids::ConnId;
use crate::config::Config;
use crate::resp::{ParseRules, Requests};

/// For whoever wants to end the wait in [`Net::poll`]. A connection's token is its id.
pub const WAKE: Token = Token(usize::MAX);
const LISTENER: Token = Token(usize::MAX - 1);
const BUS_LISTENER: Token = Token(usize::MAX - 2);

/// The most events that one turn of the loop takes on.
const MAX_EVENTS: usize = 2048;

#[derive(Clone, Copy, Debug, Default)]
pub struct Stats {
    pub reads: u64,
    pub writes: u64,
    pub input_bytes: u64,
    pub output_bytes: u64,
    pub output_limit_disconnections: u64,
}

pub struct Net {
    /// They close first, so that a client that sees the server stop cannot connect again.
    listeners: Listeners,
    bus_listeners: Listeners,
    poll: Poll,
    events: Events,
    /// By id. A place is also empty while its connection is with a thread or runs commands.
    conns: Vec<Option<Box<Conn>>>,
    free_ids: Vec<ConnId>,
    pending_reads: Vec<ConnId>,
    pending_writes: Vec<ConnId>,
    bus_reads: Vec<ConnId>,
    closing: Vec<ConnId>,
    /// The connections that were away during a turn, which has lost their events and places in the lists.
    overlooked: Vec<ConnId>,
    /// Whether [`WAKE`] has come during such a turn.
    is_woken: bool,
    batch: pool::Batch,
    tls: Tls,
    tls_files: tls::FileWatch,
    targets: Targets,
    pool: Pool,
    stats: Stats,
}

/// Connections coming and going.
impl Net {
    pub fn new(config: &Config) -> io::Result<Self> {
        let poll = Poll::new()?;
        Ok(Self {
            listeners: Listeners::new(poll.registry().try_clone()?, LISTENER),
            bus_listeners: Listeners::new(poll.registry().try_clone()?, BUS_LISTENER),
            poll,
            events: Events::with_capacity(MAX_EVENTS),
            conns: Vec::new(),
            free_ids: Vec::new(),
            pending_reads: Vec::new(),
            pending_writes: Vec::new(),
            bus_reads: Vec::new(),
            closing: Vec::new(),
            overlooked: Vec::new(),
            is_woken: false,
            batch: Vec::new(),
            tls: Tls::load_at_start(config)?,
            tls_files: tls::FileWatch::new(config),
            targets: Targets::default(),
            pool: Pool::new(config)?,
            stats: Stats::default(),
        })
    }

    accessors! {
        listeners, listeners_mut: Listeners;
        tls: Tls;
        targets, targets_mut: Targets;
        pool, pool_mut: Pool;
        stats: Stats;
    }

    /// Connections that were kept for `MIGRATE` are dropped, since they were made under the old settings.
    pub fn replace_tls(&mut self, tls: Tls) {
        (self.tls, self.targets) = (tls, Targets::default());
    }

    pub fn reset_stats(&mut self) {
        self.stats = Stats::default();
        self.pool.reset_stats();
    }

    /// The chores that go by the clock.
    pub fn cron(&mut self, config: &Config, now: Instant) {
        if self.tls_files.have_changed(config, now) {
            match Tls::load(config).map(|tls| self.replace_tls(tls)) {
                Ok(()) => tracing::info!("TLS materials reloaded successfully"),
                Err(cause) => tracing::warn!(
                    "The TLS files have changed, but the old ones stay in use. {cause}"
                ),
            }
        }
        self.targets.close_idle(now);
        self.listeners.retry_if_failing();
        self.bus_listeners.retry_if_failing();
        self.pool.sample_load();
    }

    pub fn registry(&self) -> &Registry {
        self.poll.registry()
    }

    pub fn add(&mut self, socket: Socket, is_authenticated: bool) -> io::Result<ConnId> {
        let id = self.free_ids.last().copied().unwrap_or(ConnId(self.conns.len()));
        self.registry().register(
            &mut SourceFd(&socket.as_raw_fd()),
            Token(id.0),
            Interest::READABLE,
        )?;
        if self.free_ids.pop().is_none() {
            self.conns.push(None);
        }
        self.conns[id.0] = Some(Box::new(Conn::new(id, socket, is_authenticated)));
        Ok(id)
    }

    /// Begins to connect. Output waits until that has worked, and input is not parsed.
    pub fn dial(
        &mut self,
        owner: Owner,
        host: &str,
        address: SocketAddr,
        config: &Config,
    ) -> io::Result<(ConnId, Peer)> {
        let tls = owner.dials_with_tls(config).then(|| self.tls.connect(host)).transpose()?;
        let (socket, peer) = listener::connect(address, config)?;
        let id = self.add(socket, true)?;
        self.update(id, |conn| {
            (conn.requests, conn.owner) = (Requests::verbatim(), owner);
            if let Some(tls) = tls {
                conn.start_tls(tls::Stream::new(tls));
            }
        });
        Ok((id, peer))
    }

    /// Whether the peer has sent something that has not been read.
    pub fn has_input(&self, id: ConnId) -> bool {
        self.get(id).is_some_and(|conn| conn.input == Flow::Listed)
    }

    /// Closes the socket. The lists may still name the id, which at worst costs its next owner an idle turn.
    pub fn remove(&mut self, id: ConnId) {
        if let Some(mut conn) = self.take(id) {
            conn.finish();
            self.free_ids.push(id);
        }
    }

    pub fn get(&self, id: ConnId) -> Option<&Conn> {
        self.conns[id.0].as_deref()
    }

    #[inline]
    pub fn take(&mut self, id: ConnId) -> Option<Box<Conn>> {
        self.conns[id.0].take()
    }

    /// Takes a connection back, and puts it on the lists that its state calls for.
    #[inline]
    pub fn put(&mut self, mut conn: Box<Conn>) {
        if conn.lifecycle < Lifecycle::Closed && conn.has_broken_output_limit() {
            tracing::warn!(
                "Closing the client on fd {} for overcoming of output buffer limits",
                conn.fd()
            );
            self.stats.output_limit_disconnections += 1;
            conn.close();
        }
        if conn.lifecycle == Lifecycle::Closed
            || (conn.lifecycle == Lifecycle::Draining && !conn.has_output())
        {
            conn.close();
            self.closing.push(conn.id);
        } else {
            if conn.input == Flow::Ready
                && conn.lifecycle == Lifecycle::Open
                && !conn.requests.is_full()
            {
                conn.input = Flow::Listed;
                self.pending_reads.push(conn.id);
            }
            if conn.output == Flow::Ready && conn.has_output() {
                conn.output = Flow::Listed;
                self.pending_writes.push(conn.id);
            }
        }
        let id = conn.id;
        self.conns[id.0] = Some(conn);
    }

    /// Changes a connection; `None` if it is not here.
    #[inline]
    pub fn update<R>(&mut self, id: ConnId, change: impl FnOnce(&mut Conn) -> R) -> Option<R> {
        let mut conn = self.take(id)?;
        let result = change(&mut conn);
        self.put(conn);
        Some(result)
    }

    /// Keeps back all of a connection's output until it is released.
    pub fn withhold_output(&mut self, id: ConnId) {
        self.update(id, |conn| conn.output = Flow::Withheld);
    }

    pub fn release_output(&mut self, id: ConnId) {
        self.update(id, |conn| {
            if conn.output == Flow::Withheld {
                conn.output = Flow::Ready;
            }
        });
    }

    /// A connection that has closed, for its owner to [`remove`](Self::remove).
    pub fn pop_closing(&mut self) -> Option<(ConnId, Owner)> {
        std::iter::from_fn(|| self.closing.pop()).find_map(|id| {
            self.conns[id.0].as_ref().filter(|conn| conn.is_closed()).map(|conn| (id, conn.owner))
        })
    }
}

/// The phases of the loop.
impl Net {
    /// Reads and parses on all threads, and adds the connections that were read to `read`.
    pub fn read(&mut self, rules: ParseRules, read: &mut Vec<ConnId>) {
        for id in self.pending_reads.drain(..) {
            if let Some(conn) = self.conns[id.0].take_if(|conn| conn.input == Flow::Listed) {
                if conn.owner.sends_requests() {
                    read.push(id);
                } else if conn.owner == Owner::Bus {
                    self.bus_reads.push(id);
                }
                self.batch.push(conn);
            }
        }
        self.read_batch(rules);
    }

    fn read_batch(&mut self, rules: ParseRules) {
        self.stats.reads += self.batch.len() as u64;
        self.stats.input_bytes += self.run_batch(Task::Read(rules));
    }

    pub fn write(&mut self) {
        let listed = self.pending_writes.drain(..).filter_map(|id| {
            self.conns[id.0]
                .take_if(|conn| conn.output == Flow::Listed && conn.lifecycle < Lifecycle::Closed)
        });
        self.batch.extend(listed);
        self.write_batch();
    }

    /// Returns the bytes written.
    fn write_batch(&mut self) -> u64 {
        self.stats.writes += self.batch.len() as u64;
        let moved_bytes = self.run_batch(Task::Write);
        self.stats.output_bytes += moved_bytes;
        moved_bytes
    }

    /// Returns the bytes moved.
    fn run_batch(&mut self, task: Task) -> u64 {
        if self.batch.is_empty() {
            return 0;
        }
        let mut batch = std::mem::take(&mut self.batch);
        let mut links: pool::Batch =
            batch.extract_if(.., |conn| !conn.owner.may_leave_main_thread()).collect();
        self.pool.run_links(task, &mut links);
        self.pool.run(task, &mut batch);
        batch.append(&mut links);
        let mut moved_bytes = 0;
        for mut conn in batch.drain(..) {
            let bytes = std::mem::take(&mut conn.moved_bytes) as u64;
            // `CLUSTER INFO` counts those of the bus.
            moved_bytes += if conn.owner == Owner::Bus { 0 } else { bytes };
            match task {
                Task::Read(_) => {
                    conn.traffic.input_bytes += bytes;
                    conn.traffic.reads += 1;
                }
                Task::Write => conn.traffic.output_bytes += bytes,
            }
            conn.update_interest(self.poll.registry());
            self.put(conn);
        }
        self.batch = batch;
        moved_bytes
    }

    pub fn has_work(&self) -> bool {
        !self.pending_reads.is_empty()
            || !self.pending_writes.is_empty()
            || self.listeners.are_ready()
            || self.bus_listeners.are_ready()
            || self.is_woken
            || !self.overlooked.is_empty()
    }

    /// Waits for events and lists the connections that they name. Returns whether [`WAKE`] was among them.
    pub fn poll(&mut self, timeout: Duration) -> io::Result<bool> {
        while let Some(id) = self.overlooked.pop() {
            if let Some(mut conn) = self.take(id) {
                conn.start_over(self.poll.registry());
                self.put(conn);
            }
        }
        Ok(self.take_events(timeout)? | std::mem::take(&mut self.is_woken))
    }

    /// Polls for a turn inside a command, and leaves [`WAKE`] to the next real one.
    pub fn poll_within_command(&mut self) -> io::Result<()> {
        self.is_woken |= self.take_events(Duration::ZERO)?;
        Ok(())
    }

    /// To be called for each connection before such turns begin.
    pub fn revisit_if_absent(&mut self, id: ConnId) {
        self.overlooked.extend(self.get(id).is_none().then_some(id));
    }

    fn take_events(&mut self, timeout: Duration) -> io::Result<bool> {
        match self.pool.park_main(|| self.poll.poll(&mut self.events, Some(timeout))) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => return Ok(false),
            outcome => outcome?,
        }
        let mut is_woken = false;
        for event in &self.events {
            match event.token() {
                WAKE => is_woken = true,
                LISTENER => self.listeners.retry(),
                BUS_LISTENER => self.bus_listeners.retry(),
                Token(id) => {
                    let Some(conn) = &mut self.conns[id] else { continue };
                    let (is_readable, is_writable) = conn.note_event(event);
                    self.pending_reads.extend(is_readable.then_some(conn.id));
                    self.pending_writes.extend(is_writable.then_some(conn.id));
                }
            }
        }
        Ok(is_woken)
    }
}
