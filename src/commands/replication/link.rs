//! The commands by which a replica opens its link, and those that travel over it.

use tracing::{info, warn};

use crate::base::ids::ReplicationId;
use crate::base::number::parse_u64;
use crate::clients::Role;
use crate::commands::args::Keyword;
use crate::commands::prelude::*;
use crate::replication::{Announcement, SyncRequest};

/// The longest name that DNS allows.
const MAX_ADDRESS_BYTES: usize = 255;

pub fn commands() -> Vec<Command> {
    let syncing = ADMIN | NO_SCRIPT | NO_ASYNC_LOADING | NO_MULTI | STARTS_STREAM;
    vec![
        Command::new("sync", 1, |ctx, _| sync(ctx, SyncRequest::Plain)).flags(syncing).doc(
            "1.0.0",
            "",
            "Asks for a snapshot and the writes that follow it.",
        ),
        Command::new("psync", -3, psync).flags(syncing).doc(
            "2.8.0",
            "replicationid offset:int",
            "Asks for the writes since an offset, or else for a snapshot first.",
        ),
        Command::new("replconf", -1, replconf)
            .flags(ADMIN | NO_SCRIPT | LOADING | STALE | ALLOW_BUSY | FROM_MASTER | SKIPPED_IN_LOG)
            .doc("3.0.0", "", "Carries what a master and a replica tell each other."),
    ]
}

fn psync(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let word = args.bytes()?;
    let next_byte = args.int().inspect_err(|_| {
        let name = &ctx.session.peer.addresses()[0];
        warn!("Replica {name} asks for synchronization but with a wrong offset");
    })?;
    let id = ReplicationId::parse(word);
    if args.take_token("FAILOVER") {
        if !ctx.node.replication.is_replica() {
            return Err(Error::new("ERR PSYNC FAILOVER can't be sent to a master."));
        }
        if id != Some(ctx.node.replication.history().id) {
            return Err(Error::new("ERR PSYNC FAILOVER replid must match my replid."));
        }
        if ctx.node.replication.has_diverged(&ctx.node.config) {
            return Err(Error::new(
                "ERR PSYNC FAILOVER can't be sent to a replica that has diverged.",
            ));
        }
        ctx.node.replicate(ctx.db, |replicator, keyspace| replicator.promote(keyspace));
        info!("MASTER MODE enabled (failover request from 'id={}')", ctx.session.id);
    }
    let offset = u64::try_from(next_byte).ok().and_then(|next_byte| next_byte.checked_sub(1));
    sync(ctx, if word == b"?" { SyncRequest::Full } else { SyncRequest::Partial(id.zip(offset)) })
}

fn sync(ctx: &mut Ctx, request: SyncRequest) -> CommandResult {
    let replication = &ctx.node.replication;
    // A monitor's lines would be taken for a part of the stream.
    if ctx.session.role != Role::Client || ctx.session.is_monitor {
        return Ok(Done);
    }
    if replication.failover().is_some() {
        return Err(Error::new("NOMASTERLINK Can't SYNC while failing over"));
    }
    if replication.master().as_ref().is_some_and(|master| !master.is_up()) {
        return Err(Error::new("NOMASTERLINK Can't SYNC while not connected with my master"));
    }
    if ctx.node.replication.has_diverged(&ctx.node.config) {
        return Err(Error::new("NOMASTERLINK Can't SYNC while diverged from my master"));
    }
    let announced = ctx.node.replication.announcement_of(ctx.session.conn);
    if let Err(unfit) = announced.check_data(ctx.db, &ctx.node.config) {
        warn!("SYNC refused for replica {}: {unfit}", ctx.session.peer.addresses()[0]);
        // After any other kind of error, a replica tries again at once with the older `SYNC`.
        return Err(format!("NOMASTERLINK Can't SYNC, since {unfit}").into());
    }
    ctx.node.replicate(ctx.db, |replicator, keyspace| {
        replicator.admit_replica(keyspace, ctx.session, ctx.reply, request)
    });
    Ok(Done)
}

/// What travels over a link gets no reply.
fn replconf(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    args.check_pairs()?;
    let replication = &mut ctx.node.replication;
    while let Some(option) = args.keyword() {
        match &*option {
            b"ACK" => {
                let offset = parse_u64(args.bytes()?);
                let synced_offset =
                    args.take_token("FACK").then(|| args.next_word().and_then(parse_u64));
                if let (Some(replica), Some(offset)) =
                    (replication.replica_mut(ctx.session.conn), offset)
                {
                    replica.acknowledge(
                        offset,
                        synced_offset.flatten(),
                        ctx.node.clock.last_reading(),
                    );
                }
                return Ok(Done);
            }
            b"SPINDLE-DIVERGED" => {
                let has_diverged = args.int_within(0..=1)? == 1;
                if let Some(replica) = replication.replica_mut(ctx.session.conn) {
                    if has_diverged && !replica.has_diverged {
                        warn!(
                            "Replica {} has diverged, and counts for nothing until its next full sync.",
                            replica.name()
                        );
                    }
                    replica.has_diverged = has_diverged;
                    return Ok(Done);
                }
                // Spindle has named a version too, in case its master is Valkey. But it reads every format.
                let announced = replication.announcement_of(ctx.session.conn);
                (announced.valkey, announced.is_spindle) = (None, true);
            }
            b"GETACK" => {
                replication.owe_acknowledgement();
                return Ok(Done);
            }
            _ => announce(replication.announcement_of(ctx.session.conn), &option, &mut args)?,
        }
    }
    ctx.ok()
}

fn announce(said: &mut Announcement, option: &Keyword, args: &mut Args) -> Result<(), Error> {
    match &**option {
        b"LISTENING-PORT" => said.port = args.int_within(0..=u16::MAX.into())? as u16,
        b"IP-ADDRESS" => said.address = Some(announced_address(args.bytes()?)?),
        b"CAPA" => match args.keyword().as_deref() {
            Some(b"EOF") => said.knows_marks = true,
            Some(b"PSYNC2") => said.knows_ids = true,
            _ => {}
        },
        b"RDB-ONLY" => said.wants_no_stream = args.int_within(0..=1)? == 1,
        b"RDB-FILTER-ONLY" => {
            (said.wants_no_keys, said.wants_no_functions) = (true, true);
            for part in args.bytes()?.split(|&byte| byte == b' ').filter(|part| !part.is_empty()) {
                if !part.eq_ignore_ascii_case(b"functions") {
                    return Err(errors::about(
                        "ERR Unsupported rdb-filter-only option: ",
                        part,
                        "",
                    ));
                }
                said.wants_no_functions = false;
            }
        }
        b"VERSION" => {
            let major = args.bytes()?.split(|&byte| byte == b'.').next().and_then(parse_u64);
            said.valkey = major.and_then(|major| major.try_into().ok());
        }
        _ => return Err(errors::about("ERR Unrecognized REPLCONF option: ", option.word, "")),
    }
    Ok(())
}

/// `INFO` shows it among other fields, and Sentinel acts on those.
fn announced_address(word: &[u8]) -> Result<String, Error> {
    if word.len() > MAX_ADDRESS_BYTES {
        return Err(format!(
            "ERR REPLCONF ip-address provided by replica instance is too long: {} bytes",
            word.len()
        )
        .into());
    }
    match word.iter().all(|&byte| byte.is_ascii_graphic() && !b",=".contains(&byte)) {
        true => Ok(String::from_utf8_lossy(word).into()),
        false => {
            Err(Error::new("ERR REPLCONF ip-address provided by replica instance is no address"))
        }
    }
}
