//! A replica's link to its master: connecting, the handshake, and acknowledgements.

use std::io;
use std::time::Duration;

use tracing::{info, warn};

use super::{Replicator, Request};
use crate::base::hash::Key;
use crate::keyspace::Keyspace;
use crate::net::{Conn, Owner};
use crate::replication::{
    Event, Failover, FullSync, Greeting, Intake, Link, Master, Open, Replica,
};

const RETRY_AFTER: Duration = Duration::from_secs(1);
/// After the first snapshot that could not be stored or loaded.
const RETRY_SYNC_AFTER: Duration = Duration::from_secs(2);
/// How often a thread that takes in a snapshot is looked at.
const THREAD_POLL: Duration = Duration::from_millis(1);
const ACKNOWLEDGE_EVERY: Duration = Duration::from_secs(1);
/// How many keys of a writable replica's own are looked at in one run of the cron.
const OWN_DEADLINES_PER_RUN: usize = 1000;

impl Replicator<'_> {
    /// Does all that the link calls for, short of running the master's commands.
    pub fn tend_master(&mut self, keyspace: &mut Keyspace) {
        let outcome = self.advance_sync(keyspace).map_err(|error| self.fail_sync(&error));
        if let Err(cause) =
            outcome.and_then(|()| self.connect_if_due()).and_then(|()| self.listen(keyspace))
        {
            warn!("{cause}");
            self.leave_master();
        }
        if let Some(master) = &mut self.replication.master
            && master.up_since.is_none()
            && master.is_up()
        {
            let now = self.clock.last_reading();
            master.up_since = Some(now);
            self.replication.downtime.end(now);
        }
    }

    /// How long the loop may sleep at most, if there is work that no event will announce.
    pub fn timeout(&self) -> Option<Duration> {
        let can_take_more = |replica: &Replica| {
            replica.has_more && self.net.get(replica.conn).is_some_and(Conn::can_write)
        };
        if self.replication.replicas.iter().any(can_take_more) {
            return Some(Duration::ZERO);
        }
        let master = self.replication.master.as_ref()?;
        match &master.open {
            _ if master.intake().is_some() => Some(THREAD_POLL),
            None if self.replication.must_not_dial => None,
            None => master.dialer.timeout(self.clock.last_reading()),
            Some(open) => {
                let is_ready = !self.holds_master() && open.link.stream.requests.front().is_none();
                let has_bytes = self.net.get(open.conn)?.requests.has_unparsed_bytes();
                (is_ready && has_bytes).then_some(Duration::ZERO)
            }
        }
    }

    /// Whether the master's commands must wait. The link is then left unread.
    pub fn holds_master(&self) -> bool {
        self.clients.pauses().kind().is_some()
            || self.must_leave_master()
            || self.persistence.aof().is_stalled()
            || (self.persistence.aof().is_failing()
                && !self.config.replica_ignore_disk_write_errors)
    }

    /// Closes the link, and gives up a sync. Another attempt follows after a while.
    pub fn leave_master(&mut self) {
        let open = self.take_link(RETRY_AFTER);
        self.abandon_sync();
        if let Some(open) = open {
            self.disconnect(open.conn);
        }
    }

    /// Puts off the next link, for longer each time. Returns for how long.
    pub(super) fn back_off(&mut self, shortest: Duration) -> Duration {
        let (master, now) = (self.replication.master.as_mut(), self.clock.last_reading());
        master.map_or(Duration::ZERO, |master| master.dialer.back_off(shortest, now))
    }

    /// The next snapshot would most likely fail too, and each costs the master a save.
    fn fail_sync(&mut self, error: &io::Error) -> String {
        let secs = self.back_off(RETRY_SYNC_AFTER).as_secs();
        format!(
            "Failed trying to load the MASTER synchronization DB, next attempt in {secs} seconds: {error}"
        )
    }

    pub(super) fn note_link_lost(&mut self) {
        let Some(master) =
            self.replication.master.as_ref().filter(|master| master.open().is_some())
        else {
            return;
        };
        // A snapshot that has come whole is worth loading: the stream can be asked for again.
        if master.is_up() || master.intake().is_some_and(Intake::has_all) {
            info!("Connection with master lost.");
            self.take_link(Duration::ZERO);
        } else {
            // A master that has begun to send its snapshot is there, and can be asked again soon.
            let retry_after = if master.intake().is_some() { Duration::ZERO } else { RETRY_AFTER };
            match master.sync {
                Some(_) => warn!("I/O error trying to sync with MASTER: connection lost"),
                None => warn!(
                    "Error condition on socket for SYNC: the connection was refused or closed"
                ),
            }
            self.take_link(retry_after);
            self.abandon_sync();
        }
    }

    fn take_link(&mut self, retry_after: Duration) -> Option<Box<Open>> {
        let (master, now) = (self.replication.master.as_mut()?, self.clock.last_reading());
        if master.is_up() {
            (master.down_since, master.up_since, master.current_attempts) = (Some(now), None, 0);
            self.replication.downtime.begin(now);
        }
        master.dialer.retry_after(retry_after, now);
        master.open.take()
    }

    /// Tells the master how far its stream is applied: when asked, when more is synced, and once a second.
    pub(super) fn acknowledge_master(&mut self) {
        let has_diverged = self.replication.has_diverged(self.config);
        let Some(master) = self.replication.master.as_mut().filter(|master| master.is_up()) else {
            return;
        };
        let Some(open) = master.open_mut() else { return };
        let (now, synced_offset) = (
            self.clock.last_reading(),
            self.persistence.aof().durable().map(|durable| durable.offset),
        );
        if std::mem::take(&mut open.owes_acknowledgement)
            || synced_offset != open.told_synced_offset
            || now - open.told_at >= ACKNOWLEDGE_EVERY
        {
            (open.told_at, open.told_synced_offset) = (now, synced_offset);
            let offset = self.replication.history.offset();
            self.net.update(open.conn, |conn| match has_diverged {
                true => Link::report_divergence(&mut conn.reply),
                false => Link::acknowledge(offset, synced_offset, &mut conn.reply),
            });
        }
    }

    /// Looks at some of the keys that a writable replica's clients have given a deadline.
    pub fn expire_own_keys(&mut self, keyspace: &mut Keyspace) {
        if self.clients.pauses().kind().is_some() {
            return;
        }
        keyspace.keep_expired(false);
        self.replication.own_deadlines.visit(OWN_DEADLINES_PER_RUN, |database, key| {
            keyspace.in_database(database, |db| db.expires_later(Key::new(key)))
        });
        keyspace.keep_expired(self.replication.is_replica());
    }
}

/// Connecting.
impl Replicator<'_> {
    fn connect_if_due(&mut self) -> Result<(), String> {
        let must_wait = self.persistence.is_loading() || self.replication.must_not_dial;
        let now = self.clock.last_reading();
        let master =
            self.replication.master.as_mut().filter(|master| !must_wait && master.sync.is_none());
        let Some(master) = master else { return Ok(()) };
        let attempt = master.dialer.poll(Owner::Master, self.net, self.config, now);
        let Some(attempt) = attempt.transpose() else { return Ok(()) };
        master.current_attempts += 1;
        master.total_attempts += 1;
        let (conn, peer) = attempt?;
        self.clients.open_master_session(conn, peer, self.net, now);
        let greeting = self.greeting();
        let link = self.net.update(conn, |conn| Link::open(greeting, &mut conn.reply));
        if let (Some(master), Some(link)) = (&mut self.replication.master, link) {
            master.open = Some(Box::new(Open::new(conn, link, now)));
        }
        Ok(())
    }

    fn greeting(&self) -> Greeting {
        let (config, history) = (&*self.config, &self.replication.history);
        Greeting {
            user: config.masteruser.clone(),
            password: config.masterauth.clone(),
            address: config.replica_announce_ip.clone(),
            port: match config.replica_announce_port {
                0 => config.replication_port(),
                announced => announced,
            },
            known: history
                .backlog()
                .filter(|_| !self.replication.has_diverged(self.config))
                .map(|_| (history.id, history.offset())),
            hands_over: matches!(self.replication.failover, Some(Failover::HandingOver)),
        }
    }
}

/// Listening.
impl Replicator<'_> {
    fn listen(&mut self, keyspace: &mut Keyspace) -> Result<(), String> {
        self.receive()?;
        while let Some(open) = self.replication.master.as_mut().and_then(Master::open_mut)
            && let Some(event) =
                self.net.update(open.conn, |conn| open.link.next_event(&mut conn.reply))
            && let Some(event) = event.inspect_err(|cause| self.note_refusal(keyspace, cause))?
        {
            self.handle(event, keyspace).map_err(|error| self.fail_sync(&error))?;
        }
        Ok(())
    }

    fn note_refusal(&mut self, keyspace: &mut Keyspace, cause: &str) {
        if let Some(Failover::HandingOver) = self.replication.failover {
            self.abort_failover(
                keyspace,
                &format!("Failover target rejected psync request. {cause}"),
            );
        }
    }

    /// Hands the link what the socket has brought, unless that could not be dealt with yet.
    fn receive(&mut self) -> Result<(), String> {
        let (is_held, now) = (self.holds_master(), self.clock.last_reading());
        let Some(master) = &mut self.replication.master else { return Ok(()) };
        let (is_up, is_syncing) = (master.is_up(), master.sync.is_some());
        let is_busy = master.intake().map_or(is_up && is_held, |intake| !intake.wants_more());
        let Some(open) = master.open_mut() else { return Ok(()) };
        if is_syncing && now - open.told_at >= ACKNOWLEDGE_EVERY {
            open.told_at = now;
            self.net.update(open.conn, |conn| conn.reply.raw(b"\n"));
        }
        if is_busy || open.link.stream.requests.front().is_some() {
            open.heard_at = now;
            return Ok(());
        }
        let taken = self.net.update(open.conn, |conn| {
            (conn.requests.take_bytes(), conn.has_ended() || conn.is_closed())
        });
        match taken.unwrap_or_default() {
            (bytes, _) if !bytes.is_empty() => {
                self.replication.stats.input_bytes += bytes.len() as u64;
                open.heard_at = now;
                open.link.receive(bytes.into());
            }
            (_, true) => {
                let conn = open.conn;
                self.disconnect(conn);
            }
            _ if now.secs_since(open.heard_at) < self.config.repl_timeout_secs => {}
            _ if is_up => return Err("MASTER timeout: no data nor PING received...".into()),
            _ if is_syncing => {
                return Err(
                    "Timeout receiving bulk data from MASTER... Try a larger 'repl-timeout'."
                        .into(),
                );
            }
            _ => return Err("Timeout connecting to the MASTER...".into()),
        }
        Ok(())
    }

    fn handle(&mut self, event: Event, keyspace: &mut Keyspace) -> io::Result<()> {
        if let Some(Failover::HandingOver) = self.replication.failover {
            self.replication.failover = None;
            self.requests.push(Request::EndPauseForFailover);
        }
        let Some(master) = &mut self.replication.master else { return Ok(()) };
        match (event, &mut master.sync) {
            (Event::Continues(id), _) => {
                info!("Successful partial resynchronization with master.");
                if let Some(id) = id.filter(|&id| id != self.replication.history.id) {
                    self.branch_history(id);
                }
                self.begin_stream();
            }
            (Event::StartsOver(id, offset), sync) => {
                info!("Full resync from master: {id}:{offset}");
                *sync = Some(FullSync::new(id, offset));
            }
            (Event::SnapshotBegins(size_bytes), Some(sync)) => {
                sync.size_bytes = size_bytes;
                self.begin_intake(keyspace)?;
            }
            (
                Event::SnapshotBytes(bytes),
                Some(FullSync { intake: Some(intake), received_bytes, .. }),
            ) => {
                *received_bytes += bytes.len() as u64;
                intake.give(bytes);
            }
            (Event::SnapshotEnds, Some(FullSync { intake: Some(intake), .. })) => intake.end(),
            _ => {}
        }
        Ok(())
    }

    pub(super) fn begin_stream(&mut self) {
        let Some(master) = &mut self.replication.master else { return };
        master.dialer.note_success();
        if let Some(open) = master.open_mut()
            && let Some(session) = self.clients.sessions_mut().get_mut(open.conn)
        {
            (session.database, open.owes_acknowledgement) = (self.replication.database, true);
        }
    }
}
