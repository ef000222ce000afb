//! The conditions by which `CLIENT LIST` and `CLIENT KILL` choose connections: Redis's, and Valkey's further ones.

use std::collections::{BTreeMap, BTreeSet};

use super::ClientView;
use crate::base::number::parse_i64;
use crate::clients::Role;
use crate::commands::prelude::*;

/// All the flags that Redis and Valkey know, although some never apply here.
const FLAG_LETTERS: &[u8] = b"ABEINMOPRSTUbcdeirtux";
const BAD_ID: Error = Error::new("ERR client-id should be greater than 0");

#[derive(Clone, Copy, PartialEq, Eq)]
enum Class {
    Normal,
    Subscriber,
    Master,
    Replica,
}

enum Condition<'a> {
    Ids(BTreeSet<u64>),
    Class(Class),
    MinAgeSecs(u64),
    MinIdleSecs(u64),
    Database(usize),
    /// It has all of these letters.
    Flags(&'a [u8]),
    Capabilities(&'a [u8]),
    /// The function gives this text for the client. An empty text matches no client.
    Text(fn(&ClientView) -> Vec<u8>, &'a [u8]),
}

#[derive(Default)]
pub struct Filter<'a> {
    /// By the name of the option, of which the last counts. Those that begin with `NOT-` must not hold.
    conditions: BTreeMap<Vec<u8>, Condition<'a>>,
    skips_caller: bool,
}

impl<'a> Filter<'a> {
    pub fn for_list(mut args: Args<'a>, ctx: &Ctx) -> Result<Self, Error> {
        // Redis's form, which takes any number as an id, and has its own error.
        let mut ids = args;
        if ids.take_token("ID") && !ids.is_empty() {
            let len = ids.iter().take_while(|word| parse_i64(word).is_some()).count();
            if len == 0 || ids.len() == len + 1 {
                return Err(Error::new("ERR Invalid client ID"));
            }
            args = ids.skip(len);
            let ids = ids.iter().map_while(parse_i64).map(|id| id as u64).collect();
            return Self::with(b"ID", Condition::Ids(ids)).and(args, ctx);
        }
        Self::default().and(args, ctx)
    }

    pub fn for_kill(mut args: Args<'a>, ctx: &Ctx) -> Result<Self, Error> {
        match args.len() {
            1 => Ok(Self::with(b"ADDR", condition(b"ADDR", b"", &mut args, ctx)?)),
            _ => Self { skips_caller: true, ..Self::default() }.and(args, ctx),
        }
    }

    fn with(option: &[u8], condition: Condition<'a>) -> Self {
        Self { conditions: [(option.into(), condition)].into(), skips_caller: false }
    }

    fn and(mut self, mut args: Args<'a>, ctx: &Ctx) -> Result<Self, Error> {
        while let Some(option) = args.keyword() {
            let name = option.strip_prefix(b"NOT-").unwrap_or(&option);
            match (&*option, name) {
                _ if args.is_empty() => return Err(errors::SYNTAX),
                (b"SKIPME", _) => {
                    self.skips_caller = args.choice(&[("YES", true), ("NO", false)])?
                }
                (b"NOT-MAXAGE" | b"NOT-IDLE", _) => return Err(errors::SYNTAX),
                _ => {
                    _ = self
                        .conditions
                        .insert(option.to_vec(), condition(name, &option, &mut args, ctx)?)
                }
            }
        }
        Ok(self)
    }

    pub fn select<'c>(&self, ctx: &'c Ctx) -> impl Iterator<Item = ClientView<'c>> {
        let sessions = ctx.node.clients.sessions();
        let conns: Vec<_> = match self.conditions.get(&b"ID"[..]) {
            Some(Condition::Ids(ids)) => {
                ids.iter().filter_map(|&id| sessions.conn_of(id)).collect()
            }
            _ => sessions.conns().collect(),
        };
        let conns =
            conns.into_iter().filter(|&conn| !self.skips_caller || conn != ctx.session.conn);
        conns.filter_map(|conn| ClientView::of(ctx, conn)).filter(|client| {
            self.conditions
                .iter()
                .all(|(option, it)| it.holds_for(client) != option.starts_with(b"NOT-"))
        })
    }
}

/// `name` is the `option` without any `NOT-`.
fn condition<'a>(
    name: &[u8],
    option: &[u8],
    args: &mut Args<'a>,
    ctx: &Ctx,
) -> Result<Condition<'a>, Error> {
    let text = |of: fn(&ClientView) -> Vec<u8>, args: &mut Args<'a>| {
        Ok(Condition::Text(of, args.bytes()?))
    };
    match name {
        b"ID" => {
            let len = args.iter().take_while(|word| parse_i64(word).is_some()).count().max(1);
            let ids = (0..len).map(|_| Ok(args.count_or(1, BAD_ID)? as u64));
            ids.collect::<Result<_, _>>().map(Condition::Ids)
        }
        b"TYPE" => class(args).map(Condition::Class),
        b"MAXAGE" => seconds("maxage", args).map(Condition::MinAgeSecs),
        b"IDLE" => seconds("idle", args).map(Condition::MinIdleSecs),
        b"DB" => database(option, args, ctx.db.database_count()).map(Condition::Database),
        b"FLAGS" => letters("flags", FLAG_LETTERS, args).map(Condition::Flags),
        b"CAPA" => letters("capa", b"r", args).map(Condition::Capabilities),
        b"ADDR" => text(|it| it.session.peer.addresses()[0].clone().into(), args),
        b"LADDR" => text(|it| it.session.peer.addresses()[1].clone().into(), args),
        b"IP" => text(ip_of, args),
        b"NAME" => text(|it| it.session.name.clone().into(), args),
        b"LIB-NAME" => text(|it| it.session.library_name.clone().into(), args),
        b"LIB-VER" => text(|it| it.session.library_version.clone().into(), args),
        b"USER" => match args.get(0).filter(|user| ctx.node.acl.get(user).is_none()) {
            Some(user) => Err(errors::about("ERR No such user '", user, "'")),
            None => text(|it| it.session.account.name.to_vec(), args),
        },
        _ => Err(errors::SYNTAX),
    }
}

impl Condition<'_> {
    fn holds_for(&self, client: &ClientView) -> bool {
        let has_all =
            |wanted: &[u8], own: &str| wanted.iter().all(|it| own.as_bytes().contains(it));
        match *self {
            Self::Ids(ref ids) => ids.contains(&client.session.id),
            Self::Class(class) => class == class_of(client),
            Self::MinAgeSecs(secs) => client.age_secs() >= secs,
            Self::MinIdleSecs(secs) => client.idle_secs() >= secs,
            Self::Database(database) => client.session.database == database,
            Self::Flags(letters) => has_all(letters, &client.flags()),
            Self::Capabilities(letters) => has_all(letters, client.capabilities()),
            Self::Text(of, text) => !text.is_empty() && of(client) == text,
        }
    }
}

fn class_of(client: &ClientView) -> Class {
    match client.session.role {
        Role::Master => Class::Master,
        Role::Replica => Class::Replica,
        Role::Client if client.session.subscriptions.is_empty() => Class::Normal,
        Role::Client => Class::Subscriber,
    }
}

fn ip_of(client: &ClientView) -> Vec<u8> {
    let [address, _] = client.session.peer.addresses();
    address.rsplit_once(':').map_or("", |(ip, _)| ip.trim_matches(['[', ']'])).into()
}

fn class(args: &mut Args) -> Result<Class, Error> {
    let name = args.keyword().ok_or(errors::SYNTAX)?;
    match &*name {
        b"NORMAL" => Ok(Class::Normal),
        b"PUBSUB" => Ok(Class::Subscriber),
        b"MASTER" | b"PRIMARY" => Ok(Class::Master),
        b"REPLICA" | b"SLAVE" => Ok(Class::Replica),
        _ => Err(errors::about("ERR Unknown client type '", name.word, "'")),
    }
}

fn seconds(what: &str, args: &mut Args) -> Result<u64, Error> {
    let secs = args.int_or(format!("ERR {what} is not an integer or out of range").into())?;
    let secs = u64::try_from(secs).ok().filter(|&secs| secs > 0);
    secs.ok_or_else(|| format!("ERR {what} should be greater than 0").into())
}

fn database(option: &[u8], args: &mut Args, count: usize) -> Result<usize, Error> {
    let number =
        args.int_or(errors::about("ERR ", option, " is not an integer or out of range"))?;
    usize::try_from(number).ok().filter(|&number| number < count).ok_or_else(|| {
        format!("ERR {} number should be between 0 and {}", option.escape_ascii(), count - 1).into()
    })
}

fn letters<'a>(what: &str, known: &[u8], args: &mut Args<'a>) -> Result<&'a [u8], Error> {
    match args.bytes()? {
        letters if letters.iter().all(|letter| known.contains(letter)) => Ok(letters),
        letters => Err(Error::join(&[
            b"ERR Unknown ",
            what.as_bytes(),
            b" found in the provided filter: ",
            letters,
        ])),
    }
}
