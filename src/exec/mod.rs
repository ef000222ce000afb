//! How a command runs: its admission, the call, statistics, and what follows from its writes.

mod admission;
mod call;
mod effects;
mod feed;
mod master;
mod observe;
mod prefetch;
mod replay;
mod roles;
mod room;
mod routing;
mod script;
mod waiters;

use std::time::Instant;

use self::call::Processed;
pub use self::master::follow_master;
pub use self::prefetch::Prefetcher;
pub use self::replay::{Replayer, TrialStart};
pub use self::waiters::time_out_waiters;
use crate::base::ids::ConnId;
use crate::clients::{Client, Session};
use crate::commands::{self, Ctx, Origin};
use crate::config::Config;
use crate::keyspace::{Keyspace, Room};
use crate::monitoring::latency::Event;
use crate::net::Conn;
use crate::node::{Node, State};
use crate::resp::{Error, ParseRules, Request};

/// The most input that may wait before AUTH.
const INPUT_LIMIT_BEFORE_AUTH_BYTES: usize = 1 << 20;

/// How often the background jobs get a turn within a long batch.
const JOBS_EVERY_NS: u64 = 1_000_000;

pub fn parse_rules(config: &Config) -> ParseRules {
    let rules = ParseRules::new(config.proto_max_bulk_len_bytes, commands::resolve);
    ParseRules { finds_slots: config.cluster_enabled, ..rules }
}

/// Runs the requests of the clients that have been read, in order, and of those that this sets going again.
/// While they take long, `run_jobs` is called between clients, so that no background thread runs out of work.
pub fn run_batch(
    state: &mut State,
    batch: &mut Vec<ConnId>,
    prefetcher: &mut Prefetcher,
    run_jobs: &mut dyn FnMut(&mut State),
) {
    // One by one, so that those for whom there is no room yet keep their places.
    while can_release_writers(state) {
        let mut first = Vec::from_iter(state.node.clients.held_mut().pop_first());
        run_clients(state, &mut first, prefetcher, run_jobs);
    }
    run_clients(state, batch, prefetcher, run_jobs);
}

/// Whether there are writers who had to wait for a snapshot or the AOF, and need no longer.
#[inline]
pub fn can_release_writers(State { keyspace, node }: &State) -> bool {
    !node.clients.held().is_empty()
        && !keyspace.is_snapshot_behind()
        && !node.persistence.aof().is_stalled()
}

fn run_clients(
    state: &mut State,
    batch: &mut Vec<ConnId>,
    prefetcher: &mut Prefetcher,
    run_jobs: &mut dyn FnMut(&mut State),
) {
    state.node.clients.move_resumed_to(batch);
    while !batch.is_empty() {
        let mut start = state.node.clock.read();
        prefetcher.plan(&state.node, batch);
        for (index, id) in batch.drain(..).enumerate() {
            let busy_ns = state.node.clock.last_reading().ns_since(start);
            if busy_ns >= JOBS_EVERY_NS {
                state.node.stats.turns.commands_ns += busy_ns;
                run_jobs(state);
                start = state.node.clock.read();
            }
            prefetcher.start_client(index);
            state.node.limit_client_memory(id);
            while run_client(&mut state.keyspace, &mut state.node, id, prefetcher)
                == Progress::Interrupted
            {
                waiters::serve_ready_keys(state);
            }
            state.node.limit_client_memory(id);
        }
        state.node.stats.turns.commands_ns += state.node.clock.last_reading().ns_since(start);
        state.node.clients.move_resumed_to(batch);
    }
}

/// Expires the keys to which a writable replica's own clients have given deadlines.
pub fn expire_own_keys(state: &mut State) {
    outside_commands(state, |State { keyspace, node }| {
        node.replicate(keyspace, |replicator, keyspace| replicator.expire_own_keys(keyspace))
    });
}

/// Takes a bounded step of active expiry. Returns whether another should follow at once.
pub fn sweep(state: &mut State, until: Instant) -> bool {
    outside_commands(state, |State { keyspace, node }| {
        let (keys, fields) = (keyspace.stats.expired_keys, keyspace.stats.expired_fields);
        let (is_urgent, duration_ns) = node.timed(Event::ExpireCycle, |_| keyspace.sweep(until));
        node.stats.swept_keys += keyspace.stats.expired_keys - keys;
        node.stats.swept_fields += keyspace.stats.expired_fields - fields;
        node.stats.turns.sweeps_ns += duration_ns;
        node.stats.unfinished_sweeps += u64::from(Instant::now() >= until);
        is_urgent
    })
}

/// Takes a bounded step of eviction.
pub fn evict(state: &mut State) -> Room {
    outside_commands(state, |state| room::make_room(&mut state.keyspace, &mut state.node))
}

/// Reads and writes the bus, and does what the cluster has decided, which may delete keys.
#[inline]
pub fn step_cluster(state: &mut State) {
    let has_actions = state.node.step_cluster(&mut state.keyspace);
    if has_actions || state.node.cluster.as_ref().is_some_and(|it| it.has_new_layout()) {
        outside_commands(state, |State { keyspace, node }| {
            node.apply_cluster_actions(keyspace);
            routing::follow_layout(node);
        });
    }
}

/// Takes a step of the migrations of slots, and of deleting what they leave behind.
pub fn migrate(state: &mut State, until: Instant) {
    catch_up_with_feeds(state, until);
    outside_commands(state, |State { keyspace, node }| {
        routing::follow_layout(node);
        node.migrate(keyspace, |migrations, cx| migrations.step(cx, until));
    });
}

/// The source of a migration speaks for many clients. One read in each turn would let it fall behind them.
fn catch_up_with_feeds(state: &mut State, until: Instant) {
    for id in state.node.migrations.feeds(state.node.clients.sessions()) {
        while state.node.net.has_input(id) && Instant::now() < until {
            let State { keyspace, node } = state;
            node.net.read_now(id, parse_rules(&node.config));
            node.clock.read();
            while run_client(keyspace, node, id, &mut Prefetcher::default())
                == Progress::Interrupted
            {}
        }
    }
}

/// Runs work that changes keys without a command, and applies its effects.
fn outside_commands<R>(state: &mut State, work: impl FnOnce(&mut State) -> R) -> R {
    effects::prepare(&mut state.keyspace, &state.node);
    let result = work(state);
    state.keyspace.journal.skip_multi_exec();
    effects::apply(&mut state.keyspace, &mut state.node);
    waiters::serve_ready_keys(state);
    result
}

#[derive(PartialEq, Eq)]
enum Progress {
    Finished,
    /// Other clients must be served, or messages delivered, before this one's next command.
    Interrupted,
    /// Its next command is a write that must wait.
    Held,
}

fn run_client(
    keyspace: &mut Keyspace,
    node: &mut Node,
    id: ConnId,
    prefetcher: &mut Prefetcher,
) -> Progress {
    let Some(mut client) = node.check_out(id) else { return Progress::Finished };
    let Client { conn, session } = &mut client;
    session.active_at = node.clock.last_reading();
    session.traffic = conn.traffic();
    if session.awaits_certificate {
        log_in_by_certificate(keyspace, node, conn, session);
    }
    let mut answered = 0;
    let (mut is_blocked, mut progress) = (node.clients.is_blocked(id), Progress::Finished);
    while !is_blocked
        && conn.is_open()
        && !conn.reply.is_overflowed()
        && !node.process.is_stopping()
    {
        let Conn { requests, reply, .. } = &mut **conn;
        if requests.front().is_none() && requests.has_unparsed_bytes() {
            requests.parse(&parse_rules(&node.config), !session.needs_auth());
        }
        let Some((command, request)) = requests.front() else {
            if let Some(error) = requests.error().map(Error::from) {
                tracing::debug!("{} from client id={}", error.text().escape_ascii(), session.id);
                node.stats.note_error(&error);
                reply.error(&error);
                conn.close_after_reply();
            }
            break;
        };
        if (keyspace.is_snapshot_behind() || keyspace.journal.is_kept())
            && command.map(commands::get).is_some_and(|command| {
                let flags = command.flags_for(request, keyspace, &mut node.scripts);
                admission::may_write(session, flags)
            })
        {
            if keyspace.is_snapshot_behind() || node.persistence.aof().is_stalled() {
                node.clients.held_mut().insert(id);
                progress = Progress::Held;
                break;
            }
            node.persistence.note_writer(id);
        }
        prefetcher.advance(keyspace, request.hashed_keys());
        if command.is_some_and(|id| commands::get(id).member_at.is_some()) {
            prefetcher.advance_members(keyspace, session.database, requests);
        }
        let mut ctx = Ctx {
            db: keyspace,
            node,
            session,
            reply,
            input: requests,
            request,
            origin: Origin::Client,
        };
        let processed = match ctx.node.config.import_mode | ctx.session.feeds_migration {
            true if ctx.session.feeds_migration => feed::process(&mut ctx, command),
            true => call::process_import(&mut ctx, command),
            false => call::process(&mut ctx, command),
        };
        match processed {
            Processed::Answered => {}
            Processed::Blocked => is_blocked = true,
            Processed::Paused => break,
        }
        requests.pop_front();
        answered += 1;
        // The command may have lifted the limit, as `AUTH` does. A stricter one can wait for the end of the batch.
        if conn.reply.limit_bytes > 0 {
            conn.set_output_limit(session.output_limit(&node.config));
        }
        if session.is_leaving {
            conn.close_after_reply();
        }
        if node.clients.blocking().has_ready_keys() || node.clients.has_deferred_pushes() {
            progress = Progress::Interrupted;
            break;
        }
    }
    session.pipelines.note(answered);
    node.stats.pipelines.note(answered);
    if progress != Progress::Interrupted {
        conn.requests.compact();
        if conn.has_ended() && progress != Progress::Held && !node.clients.awaits_work(id) {
            conn.close_after_reply();
        }
        if has_broken_input_limit(&client, &node.config) {
            tracing::warn!(
                "Closing client that reached max query buffer length: id={}",
                client.session.id
            );
            node.stats.input_limit_disconnections += 1;
            client.conn.close();
        }
    }
    node.check_in(client);
    progress
}

#[cold]
fn log_in_by_certificate(
    db: &mut Keyspace,
    node: &mut Node,
    conn: &mut Conn,
    session: &mut Session,
) {
    if let Some(names) = conn.certified_names(node.config.tls_user_field) {
        let (Conn { requests: input, reply, .. }, none) = (conn, Request::default());
        let (request, origin) = (none.args(), Origin::Client);
        Ctx { db, node, session, reply, input, request, origin }.log_in_by_certificate(&names);
    }
}

#[inline]
fn has_broken_input_limit(Client { conn, session }: &Client, config: &Config) -> bool {
    let limit_bytes = match session.needs_auth() {
        true => INPUT_LIMIT_BEFORE_AUTH_BYTES,
        false => config.client_query_buffer_limit_bytes,
    };
    conn.requests.pending_bytes() + session.queued_bytes() > limit_bytes
}
