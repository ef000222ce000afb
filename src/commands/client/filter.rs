//! The conditions by which `CLIENT LIST` and `CLIENT KILL` choose connections.

use super::ClientView;
use crate::acl::Acl;
use crate::clients::Role;
use crate::commands::prelude::*;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Class {
    Normal,
    Subscriber,
    Master,
    Replica,
}

#[derive(Default)]
pub struct Filter<'a> {
    ids: Option<Vec<u64>>,
    class: Option<Class>,
    address: Option<&'a [u8]>,
    local_address: Option<&'a [u8]>,
    user: Option<&'a [u8]>,
    min_age_secs: u64,
    skips_caller: bool,
}

impl<'a> Filter<'a> {
    pub fn for_list(mut args: Args<'a>) -> Result<Self, Error> {
        let mut filter = Self::default();
        match (args.keyword().as_deref(), args.len()) {
            (None, _) => {}
            (Some(b"TYPE"), 1) => filter.class = Some(class(&mut args)?),
            (Some(b"ID"), count @ 1..) => {
                let ids = (0..count)
                    .map(|_| Ok(args.int_or(Error::new("ERR Invalid client ID"))? as u64));
                filter.ids = Some(ids.collect::<Result<_, Error>>()?);
            }
            _ => return Err(errors::SYNTAX),
        }
        Ok(filter)
    }

    pub fn for_kill(mut args: Args<'a>, acl: &Acl) -> Result<Self, Error> {
        if args.len() == 1 {
            return Ok(Self { address: args.next_word(), ..Self::default() });
        }
        let mut filter = Self { skips_caller: true, ..Self::default() };
        while let Some(option) = args.keyword() {
            match &*option {
                b"ID" => {
                    let id =
                        args.count_or(1, Error::new("ERR client-id should be greater than 0"))?;
                    filter.ids = Some(vec![id as u64]);
                }
                b"MAXAGE" => {
                    let secs =
                        args.int_or(Error::new("ERR maxage is not an integer or out of range"))?;
                    let secs = u64::try_from(secs).ok().filter(|&secs| secs > 0);
                    filter.min_age_secs =
                        secs.ok_or(Error::new("ERR maxage should be greater than 0"))?;
                }
                b"TYPE" => filter.class = Some(class(&mut args)?),
                b"ADDR" => filter.address = Some(args.bytes()?),
                b"LADDR" => filter.local_address = Some(args.bytes()?),
                b"SKIPME" => filter.skips_caller = args.choice(&[("YES", true), ("NO", false)])?,
                b"USER" => match args.bytes()? {
                    user if acl.get(user).is_some() => filter.user = Some(user),
                    user => return Err(errors::about("ERR No such user '", user, "'")),
                },
                _ => return Err(errors::SYNTAX),
            }
        }
        Ok(filter)
    }

    pub fn select<'c>(&self, ctx: &'c Ctx) -> impl Iterator<Item = ClientView<'c>> {
        let sessions = ctx.node.clients.sessions();
        let conns: Vec<_> = match &self.ids {
            Some(ids) => ids.iter().filter_map(|&id| sessions.conn_of(id)).collect(),
            None => sessions.conns().collect(),
        };
        let conns =
            conns.into_iter().filter(|&conn| !self.skips_caller || conn != ctx.session.conn);
        conns.filter_map(|conn| ClientView::of(ctx, conn)).filter(|client| self.accepts(client))
    }

    fn accepts(&self, client: &ClientView) -> bool {
        let class = match client.session.role {
            Role::Master => Class::Master,
            Role::Replica => Class::Replica,
            Role::Client if client.session.subscriptions.is_empty() => Class::Normal,
            Role::Client => Class::Subscriber,
        };
        let mut addresses =
            [self.address, self.local_address].into_iter().zip(client.session.peer.addresses());
        self.class.is_none_or(|wanted| wanted == class)
            && self.user.is_none_or(|wanted| *wanted == *client.session.account.name)
            && client.age_secs() >= self.min_age_secs
            && addresses.all(|(wanted, own)| wanted.is_none_or(|wanted| wanted == own.as_bytes()))
    }
}

fn class(args: &mut Args) -> Result<Class, Error> {
    let name = args.keyword().ok_or(errors::SYNTAX)?;
    match &*name {
        b"NORMAL" => Ok(Class::Normal),
        b"PUBSUB" => Ok(Class::Subscriber),
        b"MASTER" => Ok(Class::Master),
        b"REPLICA" | b"SLAVE" => Ok(Class::Replica),
        _ => Err(errors::about("ERR Unknown client type '", name.word, "'")),
    }
}
