//! One client, as `CLIENT LIST` and `INFO` see it.

use std::fmt;

use super::tracking::redirect_of;
use crate::base::ids::ConnId;
use crate::clients::pubsub::Topic;
use crate::clients::tracking::Mode;
use crate::clients::{Role, Session, client_bytes};
use crate::commands::{self, Ctx};
use crate::monitoring::stats::Pipelines;
use crate::net::{Conn, Peer, Traffic};
use crate::resp::{Reply, Requests};

pub struct ClientView<'a> {
    pub session: &'a Session,
    pub input: &'a Requests,
    pub output: &'a Reply,
    ctx: &'a Ctx<'a>,
}

impl<'a> ClientView<'a> {
    pub fn own(ctx: &'a Ctx) -> Self {
        Self { session: ctx.session, input: ctx.input, output: ctx.reply, ctx }
    }

    pub fn of(ctx: &'a Ctx, id: ConnId) -> Option<Self> {
        if id == ctx.session.conn {
            return Some(Self::own(ctx));
        }
        let (session, conn) = (ctx.node.clients.sessions().get(id)?, ctx.node.net.get(id)?);
        Some(Self { session, input: &conn.requests, output: &conn.reply, ctx })
    }

    pub fn all(ctx: &'a Ctx) -> impl Iterator<Item = Self> {
        ctx.node.clients.sessions().conns().filter_map(|id| Self::of(ctx, id))
    }

    pub fn age_secs(&self) -> u64 {
        self.ctx.node.clock.last_reading().secs_since(self.session.created_at)
    }

    pub fn idle_secs(&self) -> u64 {
        self.ctx.node.clock.last_reading().secs_since(self.session.active_at)
    }

    /// What `CLIENT CAPA` has declared, in Valkey's letters.
    pub fn capabilities(&self) -> &'static str {
        if self.session.follows_redirects { "r" } else { "" }
    }

    pub fn memory_bytes(&self) -> usize {
        let clients = &self.ctx.node.clients;
        client_bytes(self.session, self.input, self.output, clients.watches(), clients.blocking())
    }

    pub fn flags(&self) -> String {
        let Self { session, ctx, .. } = self;
        let tracker = ctx.node.clients.tracking().tracker(session.id);
        let flags = [
            ('O', session.is_monitor),
            ('S', session.role == Role::Replica),
            ('M', session.role == Role::Master),
            ('P', !session.subscriptions.is_empty()),
            ('x', session.transaction.is_some()),
            (
                'b',
                ctx.node.clients.is_blocked(session.conn)
                    || ctx.node.clients.pauses().holds(session.conn),
            ),
            ('t', tracker.is_some()),
            ('R', tracker.is_some_and(|tracker| tracker.is_redirect_broken)),
            ('B', tracker.is_some_and(|tracker| tracker.mode == Mode::Broadcast)),
            ('d', ctx.node.clients.watches().is_broken(session.conn, ctx.db)),
            ('c', ctx.node.net.get(session.conn).is_some_and(|conn| !conn.is_open())),
            ('r', session.reads_from_replica),
            ('I', session.is_import_source),
            ('U', matches!(session.peer, Peer::Unix(_))),
            ('e', !session.may_be_evicted),
            ('T', !session.notes_usage),
        ];
        let flags: String =
            flags.iter().filter(|(_, is_set)| *is_set).map(|(letter, _)| letter).collect();
        if flags.is_empty() { "N".into() } else { flags }
    }
}

impl fmt::Display for ClientView<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { session, input, output, ctx } = *self;
        let Session { id, fd, name, database, library_name, library_version, .. } = session;
        let [address, local_address] = session.peer.addresses();
        let (age, idle) = (self.age_secs(), self.idle_secs());
        write!(
            out,
            "id={id} addr={address} laddr={local_address} fd={fd} name={name} age={age} idle={idle} "
        )?;

        let [sub, psub, ssub] = Topic::ALL.map(|topic| session.subscriptions.of(topic).len());
        let queued = session.transaction.as_ref().map_or(-1, |queue| queue.commands.len() as i64);
        let (flags, watched) = (self.flags(), ctx.node.clients.watches().count_of(session.conn));
        write!(
            out,
            "flags={flags} db={database} sub={sub} psub={psub} ssub={ssub} multi={queued} watch={watched} "
        )?;

        let (pending, spare, queue_bytes) =
            (input.pending_bytes(), input.spare_bytes(), session.queued_bytes());
        let running: usize =
            input.front().map_or(0, |(_, request)| request.iter().map(<[u8]>::len).sum());
        write!(
            out,
            "qbuf={pending} qbuf-free={spare} argv-mem={running} multi-mem={queue_bytes} "
        )?;

        let (chunks, backlog_bytes) = output.backlog();
        let (capacity, used) = output.tail_usage();
        write!(out, "rbs={capacity} rbp={used} obl={used} oll={chunks} omem={backlog_bytes} ")?;
        write!(out, "omem-shared=0 omem-unshared={backlog_bytes} ")?;

        let events = if chunks == 0 { "r" } else { "rw" };
        let command = session.last_command.map_or("NULL", |id| &commands::get(id).spec.name);
        let user = String::from_utf8_lossy(&session.account.name);
        let redirect = redirect_of(ctx.node.clients.tracking().tracker(*id));
        let (memory, protocol) = (self.memory_bytes(), output.protocol as u8);
        write!(
            out,
            "tot-mem={memory} events={events} cmd={command} user={user} redir={redirect} resp={protocol} "
        )?;
        write!(out, "lib-name={library_name} lib-ver={library_version} io-thread=0 ")?;

        let traffic = ctx.node.net.get(session.conn).map_or(session.traffic, Conn::traffic);
        let Traffic { input_bytes, output_bytes, reads } = traffic;
        let (commands, Pipelines { count, commands: sum }) =
            (session.commands_run, session.pipelines);
        write!(out, "tot-net-in={input_bytes} tot-net-out={output_bytes} tot-cmds={commands} ")?;
        write!(out, "read-events={reads} avg-pipeline-len-sum={sum} avg-pipeline-len-cnt={count}")?;
        match self.capabilities() {
            "" => writeln!(out),
            letters => writeln!(out, " capa={letters}"),
        }
    }
}
