//! Which node of a cluster a command belongs to. Without a cluster nothing here is called.

use std::iter;

use either::Either;

use crate::base::slot::Slot;
use crate::clients::Session;
use crate::cluster::Topology;
use crate::commands::{self, Command, Ctx};
use crate::node::Node;
use crate::resp::{Args, Error};
use crate::spec::{Flags, Spec};

/// Why a command does not run here.
#[derive(Clone, Copy)]
enum Redirection {
    CrossSlot,
    Unserved,
    Down,
    DownForWrites,
    /// Some of its keys have moved, and some have not.
    Split,
    Ask(Slot),
    Moved(Slot),
    /// It would change an index that has been sent to another node already.
    IndexSent,
}

/// Decides about a client's request, whose flags these are, and notes its slot in the session.
#[inline(never)]
pub fn admit(ctx: &mut Ctx, command: &Command, flags: Flags) -> Result<(), Error> {
    let route = route(ctx, command, flags);
    ctx.session.slot = route.map_err(|redirection| redirection.error(ctx.node, ctx.session))?;
    // What has been replicated so far is not this request's doing.
    ctx.db.journal.replicas.take_command_bytes();
    Ok(())
}

/// Decides about a command that a script calls. The script's first slot is the session's.
#[inline(never)]
pub fn admit_from_script(
    ctx: &mut Ctx,
    command: &Command,
    may_cross_slots: bool,
) -> Result<(), Error> {
    let route = route(ctx, command, command.spec.flags);
    match (route.map_err(|redirection| redirection.error_in_script(command))?, ctx.session.slot) {
        (Some(slot), Some(first)) if slot != first && !may_cross_slots => {
            return Err(Error::new(
                "ERR Script attempted to access keys that do not hash to the same slot",
            ));
        }
        // No one slot is to be charged for it.
        (Some(slot), Some(first)) if slot != first => ctx.session.slot = None,
        (Some(slot), None) if !may_cross_slots => ctx.session.slot = Some(slot),
        _ => {}
    }
    Ok(())
}

/// Whether a client is expected to act on this error, so that it must reach it unchanged.
pub fn is_redirect(error: &Error) -> bool {
    matches!(error.code(), b"MOVED" | b"ASK" | b"CROSSSLOT" | b"TRYAGAIN" | b"CLUSTERDOWN")
}

/// `ASKING` holds for the next command, or for a whole transaction.
#[cold]
pub fn use_up_asking(session: &mut Session, command: Option<&Command>) {
    session.is_asking = session.transaction.is_some()
        || command.is_some_and(|command| command.spec.flags.contains(Flags::PREPARES_ASKING));
}

/// Returns the slot of a command that may run here, if it has one.
#[inline(always)]
fn route(ctx: &Ctx, command: &Command, flags: Flags) -> Result<Option<Slot>, Redirection> {
    let Some(topology) = ctx.node.topology() else { return Ok(None) };
    if ctx.db.journal.tap().is_some() && changes_index(ctx, command) {
        return Err(Redirection::IndexSent);
    }
    let (mut first, mut is_crossed) = (None, false);
    let mut note = |slot| is_crossed |= *first.get_or_insert(slot) != slot;
    match flags.contains(Flags::RUNS_QUEUE) {
        true => requests(ctx, command)
            .for_each(|(spec, request)| spec.visit_routed(request, |key| note(key.slot()))),
        false => command.spec.visit_routed(ctx.request, |key| note(key.slot())),
    }
    let Some(slot) = first else { return Ok(None) };
    if is_crossed || !topology.is_settled_here(slot) || ctx.session.feeds_migration {
        if topology.owner(slot).is_none() {
            return Err(Redirection::Unserved);
        } else if is_crossed {
            return Err(Redirection::CrossSlot);
        } else if ctx.session.feeds_migration {
            // No slot is charged for the arrival of its keys.
            let is_expected = ctx.node.migrations.expects(ctx.session.id, slot);
            return if is_expected { Ok(None) } else { Err(Redirection::Moved(slot)) };
        }
        route_unsettled(ctx, topology, command, flags, slot)?;
    }
    Ok(Some(slot))
}

/// A move of slots sends the definitions of indexes with its snapshot, and after that only writes to keys.
#[cold]
fn changes_index(ctx: &Ctx, command: &Command) -> bool {
    !ctx.session.feeds_migration
        && requests(ctx, command).any(|(spec, request)| {
            spec.flags.contains(Flags::WRITE)
                && spec.group.name == "search"
                && spec.slot_of(request).is_none()
        })
}

/// For a slot that is another node's or on the move, or while the cluster is down.
#[inline(never)]
fn route_unsettled(
    ctx: &Ctx,
    topology: &Topology,
    command: &Command,
    flags: Flags,
    slot: Slot,
) -> Result<(), Redirection> {
    let (Ctx { session, node, .. }, config) = (ctx, &ctx.node.config);
    let flags = ctx.effective_flags(flags);
    let is_about_channels = flags.contains(Flags::PUBSUB)
        && !flags.intersects(Flags::READONLY | Flags::WRITE | Flags::RUNS_SCRIPT);
    if !topology.is_ok() {
        match is_about_channels {
            true if config.cluster_allow_pubsubshard_when_down => {}
            false if config.cluster_allow_reads_when_down && flags.contains(Flags::WRITE) => {
                return Err(Redirection::DownForWrites);
            }
            false if config.cluster_allow_reads_when_down => {}
            _ => return Err(Redirection::Down),
        }
    }
    let is_leaving = topology.is_mine(slot) && topology.migrating_to(slot).is_some();
    let is_arriving = !topology.is_mine(slot) && topology.importing_from(slot).is_some();
    // `MIGRATE` works on whichever of its keys are here.
    if (is_leaving || is_arriving) && command.spec.flags.contains(Flags::DIALS_OUT) {
        return Ok(());
    }
    if is_leaving || is_arriving && (session.is_asking || flags.contains(Flags::IMPLIES_ASKING)) {
        return match look_for_keys(ctx, command) {
            Presence { spans_databases: true, .. } => Err(Redirection::Split),
            Presence { has_missing: false, .. } => Ok(()),
            Presence { has_present: false, .. } if is_leaving => Err(Redirection::Ask(slot)),
            Presence { has_several: false, .. } if is_arriving => Ok(()),
            _ => Err(Redirection::Split),
        };
    }
    // A replica may be told to trim a slot before it has heard who has that now.
    let has_all_keys = !ctx.db.hidden_slots().contains(slot);
    let may_use_replica = is_about_channels || session.reads_from_replica && has_all_keys;
    match is_served_here(node, slot, may_use_replica && !flags.contains(Flags::WRITE)) {
        true => Ok(()),
        false => Err(Redirection::Moved(slot)),
    }
}

fn is_served_here(node: &Node, slot: Slot, may_use_replica: bool) -> bool {
    node.topology().is_some_and(|it| it.is_mine(slot) || may_use_replica && it.is_my_shards(slot))
}

/// The request in `ctx`, or for `EXEC` those that it would run.
fn requests<'a>(ctx: &'a Ctx, command: &'a Command) -> impl Iterator<Item = (&'a Spec, Args<'a>)> {
    match &ctx.session.transaction {
        Some(transaction) if command.spec.flags.contains(Flags::RUNS_QUEUE) => {
            let queue = transaction.commands.iter();
            Either::Left(queue.map(|(id, request)| (&commands::get(*id).spec, request.args())))
        }
        _ => Either::Right(iter::once((&command.spec, ctx.request))),
    }
}

/// Which of a request's keys this node has.
#[derive(Default)]
struct Presence {
    has_present: bool,
    has_missing: bool,
    has_several: bool,
    /// It takes a key to another database, which may have moved already.
    spans_databases: bool,
}

fn look_for_keys(ctx: &Ctx, command: &Command) -> Presence {
    let (mut presence, mut first, mut database) = (Presence::default(), None, ctx.session.database);
    if let Some(transaction) = &ctx.session.transaction
        && !command.spec.flags.contains(Flags::RUNS_QUEUE)
    {
        database = transaction.selected_database.unwrap_or(database);
    }
    let exists = |database| database < ctx.db.database_count();
    for (spec, request) in requests(ctx, command) {
        for (_, named) in spec.databases_in(request).into_iter().filter(|it| exists(it.1)) {
            match spec.flags.contains(Flags::SELECTS) {
                true => database = named,
                false => presence.spans_databases |= named != database,
            }
        }
        for (index, _) in spec.keys_in(request).unwrap_or_default() {
            let Some(key) = request.skip(index).next_key() else { continue };
            let is_present = exists(database) && ctx.db.peek_in(database, key).is_some();
            presence.has_present |= is_present;
            presence.has_missing |= !is_present;
            presence.has_several |= *first.get_or_insert((database, key)) != (database, key);
        }
    }
    presence
}

/// Sends away the clients that wait for keys or listen to shard channels, if those are no longer served here.
pub fn follow_layout(node: &mut Node) {
    let Some(lost) = node.cluster.as_mut().and_then(|it| it.take_lost_slots()) else { return };
    node.migrations.wake();
    node.stats.slots.forget(&lost);
    node.clients.end_shard_subscriptions(&lost, &mut node.net, &node.config);
    let refusals = node.clients.blocking().waiters().filter_map(|(id, waiter)| {
        let (session, topology) = (node.clients.sessions().get(id)?, node.topology()?);
        let slot = Slot::of(waiter.wait.keys.first()?);
        let only_reads = !commands::get(waiter.command).spec.flags.contains(Flags::WRITE);
        let redirection = match topology.owner(slot) {
            _ if !topology.is_ok() => Redirection::Down,
            _ if topology.importing_from(slot).is_some() => return None,
            _ if is_served_here(node, slot, session.reads_from_replica && only_reads) => {
                return None;
            }
            Some(_) => Redirection::Moved(slot),
            None => Redirection::Unserved,
        };
        Some((id, redirection.error(node, session)))
    });
    for (id, error) in refusals.collect::<Vec<_>>() {
        node.cancel_wait(id, Some(&error));
    }
}

impl Redirection {
    #[cold]
    fn error(self, node: &Node, session: &Session) -> Error {
        let topology = node.topology();
        let (code, slot, member) = match self {
            Self::Ask(slot) => ("ASK", slot, topology.and_then(|it| it.migrating_to(slot))),
            Self::Moved(slot) => ("MOVED", slot, topology.and_then(|it| it.owner(slot))),
            Self::CrossSlot => {
                return Error::new("CROSSSLOT Keys in request don't hash to the same slot");
            }
            Self::Unserved => return Error::new("CLUSTERDOWN Hash slot not served"),
            Self::Down => return Error::new("CLUSTERDOWN The cluster is down"),
            Self::DownForWrites => {
                return Error::new(
                    "CLUSTERDOWN The cluster is down and only accepts read commands",
                );
            }
            Self::Split => {
                return Error::new("TRYAGAIN Multiple keys request during rehashing of slot");
            }
            Self::IndexSent => {
                return Error::new("TRYAGAIN Indexes cannot be changed while slots are moving");
            }
        };
        match member.map(|member| member.endpoint(node.viewer(session))) {
            Some((host, port)) => format!("{code} {slot} {host}:{port}").into(),
            None => Self::Unserved.error(node, session),
        }
    }

    /// A client must not repeat a script that may have done half of its work, so these are no redirects.
    #[cold]
    fn error_in_script(self, command: &Command) -> Error {
        let name = &command.spec.name;
        let attempt = |what| format!("ERR Script attempted to {what}");
        let text = match self {
            Self::CrossSlot => format!(
                "ERR Command '{name}' in script attempted to access keys that don't hash to the same slot"
            ),
            Self::Split => format!(
                "ERR Unable to execute multiple keys command '{name}' in script because undeclared keys \
                 were accessed during rehashing of the slot"
            ),
            Self::IndexSent => attempt("change an index while slots are moving"),
            Self::Unserved => attempt("access a slot not served"),
            Self::Down => attempt("access a key while the cluster is down"),
            Self::DownForWrites => {
                attempt("execute a write command while the cluster is down and readonly")
            }
            Self::Ask(_) | Self::Moved(_) => attempt("access a non local key in a cluster node"),
        };
        text.into()
    }
}
