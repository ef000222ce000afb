//! `MIGRATE`. As in Redis, all clients wait while it talks to the target, so a key is never seen in between.

use std::io::{self, ErrorKind};
use std::time::Duration;

use crate::commands::prelude::*;
use crate::net::{Address, Target};
use crate::rdb::{Audience, payload};
use crate::resp::Frame;
use crate::spec::FoundKeys;

/// Where the one key and the options are in a request.
const KEY_INDEX: usize = 3;
const OPTIONS_INDEX: usize = 6;

const CANNOT_CONNECT: Error = Error::new("IOERR error or timeout connecting to the client");

pub fn command() -> Command {
    let flags = RW | ACCESS | DELETE;
    Command::new("migrate", -6, migrate)
        .flags(WRITE | DIALS_OUT)
        .dangerous()
        .secrets(Secrets::After(&[("AUTH", 1), ("AUTH2", 2)]))
        .keys(KeySpec::at(KEY_INDEX, flags))
        .keys(KeySpec::after("KEYS", OPTIONS_INDEX, flags).through(-1))
        .find_keys(keys_of)
        .tips(NONDETERMINISTIC)
        .doc(
            "2.6.0",
            "host port:int <key | \"\"> destination-db:int timeout:int [COPY] [REPLACE] \
             [AUTH password | AUTH2 <username password>] [KEYS key...]",
            "Moves or copies keys to another server.",
        )
}

fn keys_of(request: Args) -> FoundKeys {
    let indexes = match Options::parse(request) {
        Ok(Options { listed_keys: Some(keys), .. }) => request.len() - keys.len()..request.len(),
        _ => KEY_INDEX..KEY_INDEX + 1,
    };
    indexes.map(|index| (index, RW | ACCESS | DELETE)).collect()
}

#[derive(Default)]
struct Options<'a> {
    copies: bool,
    replaces: bool,
    /// The arguments of `AUTH`.
    credentials: Option<Args<'a>>,
    listed_keys: Option<Args<'a>>,
}

impl<'a> Options<'a> {
    fn parse(request: Args<'a>) -> Result<Self, Error> {
        let (mut options, mut args) = (Self::default(), request.skip(OPTIONS_INDEX));
        while let Some(option) = args.keyword() {
            match &*option {
                b"COPY" => options.copies = true,
                b"REPLACE" => options.replaces = true,
                b"AUTH" => options.credentials = Some(args.split_off(1).ok_or(errors::SYNTAX)?),
                b"AUTH2" => options.credentials = Some(args.split_off(2).ok_or(errors::SYNTAX)?),
                b"KEYS" if request.get(KEY_INDEX) == Some(b"") => {
                    return Ok(Self { listed_keys: Some(args), ..options });
                }
                b"KEYS" => {
                    return Err(Error::new(
                        "ERR When using MIGRATE KEYS option, the key argument must be set to the \
                         empty string",
                    ));
                }
                _ => return Err(errors::SYNTAX),
            }
        }
        Ok(options)
    }
}

fn migrate(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let options = Options::parse(ctx.request)?;
    let (host, port, key) = (args.bytes()?, args.bytes()?, args.key()?);
    let (database, timeout_ms) = (args.int()?, args.int()?);
    let timeout = Duration::from_millis(if timeout_ms > 0 { timeout_ms as u64 } else { 1000 });
    let mut keys = options.listed_keys.map_or(vec![key], |keys| keys.keys().collect());
    keys.retain(|&key| ctx.db.lookup(key).is_some());
    if keys.is_empty() {
        ctx.reply.status("NOKEY");
        return Ok(Done);
    }
    let address = address_of(host, port).ok_or(CANNOT_CONNECT)?;
    let mut job = Job { options: &options, database, timeout, keys: &keys, accepted: Vec::new() };
    let outcome = job.run(ctx, address);
    if !options.copies {
        let moved = job.accepted.iter().map(|&index| keys[index]).filter(|&key| ctx.db.delete(key));
        let words: Vec<&[u8]> =
            [&b"DEL"[..]].into_iter().chain(moved.map(|key| key.bytes)).collect();
        if words.len() > 1 {
            ctx.db.propagate(&words);
        }
    }
    outcome.and_then(|()| ctx.ok())
}

fn address_of(host: &[u8], port: &[u8]) -> Option<Address> {
    Some((str::from_utf8(host).ok()?.into(), str::from_utf8(port).ok()?.parse().ok()?))
}

/// Who has given this reply to `HELLO`.
fn audience_of(greeting: &[u8]) -> Option<Audience> {
    let Ok(Some((Frame::Array(fields), _))) = Frame::parse(greeting) else { return None };
    let field = |name: &[u8]| {
        fields.chunks(2).find_map(|pair| match pair {
            [Frame::Bulk(own), Frame::Bulk(value)] if *own == name => str::from_utf8(value).ok(),
            _ => None,
        })
    };
    let mut numbers = field(b"version")?.split('.').map_while(|number| number.parse().ok());
    Some(Audience::of_server(field(b"server")? == "valkey", (numbers.next()?, numbers.next()?)))
}

struct Job<'a> {
    options: &'a Options<'a>,
    database: i64,
    timeout: Duration,
    keys: &'a [Key<'a>],
    /// The indexes of the keys that the target has confirmed.
    accepted: Vec<usize>,
}

enum Failure {
    /// With the first error that the target gave. The connection can be used again.
    Refused(Vec<u8>),
    /// With what was being done.
    Broken(&'static str, io::Error),
}

impl Job<'_> {
    fn run(&mut self, ctx: &mut Ctx, address: Address) -> Result<(), Error> {
        let mut kept = ctx.node.net.targets_mut().take(&address);
        loop {
            let is_fresh = kept.is_none();
            let tls = ctx.node.config.tls_cluster.then_some(ctx.node.net.tls());
            let target = kept.take().or_else(|| Target::connect(&address, self.timeout, tls));
            let mut target = target.ok_or(CANNOT_CONNECT)?;
            let outcome = match self.talk(ctx, &mut target) {
                Ok(()) => Ok(()),
                Err(Failure::Refused(text)) => {
                    Err(errors::about("ERR Target instance replied with error: ", &text, ""))
                }
                Err(Failure::Broken(doing, error)) => {
                    let is_slow =
                        matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut);
                    // The target may have closed a connection that was kept.
                    if !is_fresh && !is_slow && self.accepted.is_empty() {
                        continue;
                    }
                    return Err(format!("IOERR error or timeout {doing} to target instance").into());
                }
            };
            ctx.node.net.targets_mut().keep(address, target);
            return outcome;
        }
    }

    /// No key is sent before the target has confirmed the database, so none can land in another.
    fn talk(&mut self, ctx: &Ctx, target: &mut Target) -> Result<(), Failure> {
        let (mut opening, mut count) = (Reply::default(), 0);
        if let Some(credentials) = self.options.credentials {
            opening.bulks([&b"AUTH"[..]].into_iter().chain(credentials.iter()));
            count += 1;
        }
        if target.database.take() != Some(self.database) {
            opening.bulks([b"SELECT", &Decimal::new(self.database)[..]]);
            count += 1;
        }
        exchange(target, &opening, count, self.timeout, &mut Vec::new())?;
        target.database = Some(self.database);
        // The nodes of a cluster that is being replaced are of several makes, which refuse each other's payloads.
        if ctx.db.is_clustered() && target.greeting.is_none() {
            let mut hello = Reply::default();
            hello.bulks([b"HELLO"]);
            exchange(target, &hello, 0, self.timeout, &mut Vec::new())?;
            target.greeting =
                Some(target.read_reply().map_err(|error| Failure::Broken("reading", error))?);
        }
        let audience = target.greeting.as_deref().and_then(audience_of);
        let restores = self.restores(ctx, audience.unwrap_or(Audience::of_files(&ctx.node.config)));
        exchange(target, &restores, self.keys.len(), self.timeout, &mut self.accepted)
    }

    fn restores(&self, Ctx { db, node, .. }: &Ctx, audience: Audience) -> Reply {
        let name: &[u8] = if db.is_clustered() { b"RESTORE-ASKING" } else { b"RESTORE" };
        let mut restores = Reply::default();
        for view in self.keys.iter().filter_map(|&key| db.peek(key)) {
            let ttl_ms = Decimal::new(view.deadline().map_or(0, |at| at.ms_since(db.now()).max(1)));
            let value = payload::dump_for(audience, view, &node.config);
            let words: [&[u8]; _] = [name, view.key(), &ttl_ms, &value, b"REPLACE"];
            restores.bulks(&words[..words.len() - usize::from(!self.options.replaces)]);
        }
        restores
    }
}

/// Sends `count` commands and reads their replies. `accepted` gets the index of each that has worked.
fn exchange(
    target: &mut Target,
    commands: &Reply,
    count: usize,
    timeout: Duration,
    accepted: &mut Vec<usize>,
) -> Result<(), Failure> {
    target.send(commands, timeout).map_err(|error| Failure::Broken("writing", error))?;
    let mut outcome = Ok(());
    for index in 0..count {
        match target.read_status().map_err(|error| Failure::Broken("reading", error))? {
            Ok(()) => accepted.push(index),
            Err(text) => outcome = outcome.and(Err(Failure::Refused(text))),
        }
    }
    outcome
}
