//! `DEBUG`: hooks for tests. As in Redis, its subcommands are not rows of the command table.

use std::time::Duration;

use super::command::{Handler, reply_with_help};
use super::prelude::*;
use crate::config::{Config, parse_memory};
use crate::keyspace::{Freeing, Ttl, Used};
use crate::rdb::{Loader, payload};
use crate::value::{Digest, Str};

pub fn commands() -> Vec<Command> {
    vec![
        Command::new("debug", -2, debug)
            .flags(ADMIN | NO_SCRIPT | LOADING | STALE | PROTECTED)
            .doc(
                "1.0.0",
                "subcommand [arg...]",
                "Reaches into the server, for tests. DEBUG HELP lists the ways.",
            ),
    ]
}

/// Usage, summary and handler. The usage starts with the name, and brackets mark what is optional.
const SUBCOMMANDS: &[(&str, &str, Handler)] = &[
    (
        "ALLOCSIZE-SLOTS-ASSERT 0|1",
        "As KEYSIZES-HIST-ASSERT, which checks the sizes of a cluster's slots too.",
        audit_sizes,
    ),
    ("AOF-FLUSH-SLEEP microseconds", "Delays each write to the AOF.", aof_flush_sleep),
    (
        "ASM-TRIM-METHOD DEFAULT|ACTIVE|NONE [microseconds]",
        "Keeps the keys of lost slots, or rests so long after deleting each; a negative time holds them back.",
        super::cluster::debug::set_trim_pace,
    ),
    ("CHANGE-REPL-ID", "Begins a replication stream that no replica can continue.", change_repl_id),
    (
        "CLUSTERLINK KILL TO|FROM|ALL node-id",
        "Closes links of the cluster's bus.",
        super::cluster::debug::kill_links,
    ),
    ("CONFIG-REWRITE-FORCE-ALL", "As CONFIG REWRITE, but writes every directive.", |ctx, _| {
        super::config::rewrite(ctx, Config::rewrite_all)
    }),
    ("DIGEST", "Fingerprints all data.", digest),
    ("DIGEST-VALUE [key...]", "Fingerprints the value of each key.", digest_value),
    (
        "DROP-CLUSTER-PACKET-FILTER type",
        "Ignores the bus's packets of this type; -1 undoes it.",
        super::cluster::debug::drop_packets,
    ),
    ("ERROR text", "Answers with this error.", |_, mut args| Err(Error::join(&[args.bytes()?]))),
    (
        "INTERNAL_SECRET",
        "Fingerprints the secret that a cluster's nodes share.",
        super::cluster::debug::fingerprint_secret,
    ),
    (
        "KEYSIZES-HIST-ASSERT 0|1",
        "Decides whether INFO keysizes is checked against all keys, at each search for expired ones.",
        audit_sizes,
    ),
    ("LOADAOF", "Replaces the data by that of the AOF.", |_, _| Ok(super::Outcome::LoadAof)),
    ("LOG message", "Writes to the log.", log),
    ("OBJECT key", "Describes how a key is stored.", object),
    ("PANIC", "Ends the server as a bug would.", |_, _| panic!("DEBUG PANIC was called")),
    ("PAUSE-CRON 0|1", "Holds up the periodic chores.", pause_cron),
    (
        "POPULATE count [prefix] [size]",
        "Creates the strings prefix:0, prefix:1 and so on.",
        populate,
    ),
    ("PROTOCOL type", "Answers with a sample of a RESP3 type.", protocol),
    (
        "QUICKLIST-PACKED-THRESHOLD size",
        "Gives list elements of this size a node of their own; 0 undoes it.",
        lone_list_items,
    ),
    (
        "RELOAD [MERGE] [NOFLUSH] [NOSAVE]",
        "Saves, empties the server and loads the dump. With MERGE its keys replace others.",
        reload,
    ),
    (
        "REPLYBUFFER RESIZING 0|1",
        "Decides whether idle clients give up their buffers.",
        reply_buffer,
    ),
    ("REPLICATE word...", "Sends replicas a command, without running it.", replicate),
    ("SET-ACTIVE-EXPIRE 0|1", "Decides whether expired keys are looked for.", set_active_expire),
    (
        "SET-ALLOW-ACCESS-EXPIRED 0|1",
        "Decides whether keys and fields outlive their deadlines.",
        show_expired,
    ),
    (
        "SET-DISABLE-DENY-SCRIPTS 0|1",
        "Decides whether scripts may call commands such as this.",
        set_disable_deny_scripts,
    ),
    (
        "SET-SKIP-CHECKSUM-VALIDATION 0|1",
        "Decides whether RESTORE ignores a wrong checksum.",
        set_skip_checksum_validation,
    ),
    ("SLEEP seconds", "Stalls the server.", sleep),
    ("HELP", "Lists the subcommands.", help),
];

fn debug(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let found = SUBCOMMANDS.iter().find(|(usage, ..)| {
        let words: Vec<&str> = usage.split(' ').collect();
        let required = words.iter().filter(|word| !word.starts_with('[')).count();
        let most = if usage.contains("...") { usize::MAX } else { words.len() };
        (required..=most).contains(&args.len()) && args.take_token(words[0])
    });
    let (.., handler) = found.ok_or_else(|| errors::bad_subcommand(ctx.request))?;
    handler(ctx, args)
}

fn help(ctx: &mut Ctx, _: Args) -> CommandResult {
    reply_with_help(
        ctx,
        "debug",
        SUBCOMMANDS.iter().map(|&(usage, summary, _)| (usage.into(), summary)),
    )
}

fn aof_flush_sleep(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    ctx.node
        .persistence
        .aof_mut()
        .delay_writes(Duration::from_micros(args.int_within(0..=i64::MAX)? as u64));
    ctx.ok()
}

fn digest(ctx: &mut Ctx, _: Args) -> CommandResult {
    ctx.reply.status(ctx.db.digest().to_string());
    Ok(Done)
}

fn digest_value(ctx: &mut Ctx, args: Args) -> CommandResult {
    ctx.reply.array(args.len());
    for key in args.keys() {
        let mut digest = Digest::default();
        if let Some(view) = ctx.db.peek_even_if_expired(key) {
            view.digest_into(&mut digest);
        }
        ctx.reply.status(digest.to_string());
    }
    Ok(Done)
}

fn log(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    tracing::warn!("DEBUG LOG: {}", String::from_utf8_lossy(args.bytes()?));
    ctx.ok()
}

fn object(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    /// Redis shows the time of the last use on a clock that wraps after this long.
    const LRU_CLOCK_SECS: i64 = 1 << 24;
    let view = ctx.db.peek_even_if_expired(args.key()?).ok_or(errors::NO_SUCH_KEY)?;
    let (address, encoding) = (view.address(), view.encoding());
    let idle = match view.used(ctx.db.usage_reader()) {
        Used::SecsAgo(secs) => {
            let used_at_secs = (ctx.db.now().secs() - i64::from(secs)) % LRU_CLOCK_SECS;
            format!(" lru:{used_at_secs} lru_seconds_idle:{secs}")
        }
        Used::Times(_) => String::new(),
    };
    let size = payload::value_bytes(view, &ctx.node.config);
    ctx.reply.status(format!(
        "Value at:{address:#x} refcount:1 encoding:{encoding} serializedlength:{size}{idle}"
    ));
    Ok(Done)
}

fn pause_cron(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    ctx.node.switches.runs_cron = args.int()? == 0;
    ctx.ok()
}

fn lone_list_items(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    const BAD_SIZE: Error =
        Error::new("ERR argument must be a memory value bigger than 1 and smaller than 4gb");
    let size =
        parse_memory(args.bytes()?).and_then(|size| u32::try_from(size).ok()).ok_or(BAD_SIZE)?;
    ctx.node.switches.lone_list_item_bytes = if size == 0 { usize::MAX } else { size as usize };
    ctx.ok()
}

/// `DEBUG` is allowed during a load, but must not change the data then.
fn require_loaded(ctx: &Ctx) -> Result<(), Error> {
    if ctx.node.persistence.is_loading() { Err(errors::STILL_LOADING) } else { Ok(()) }
}

fn reload(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (mut merges, mut flushes, mut saves) = (false, true, true);
    while let Some(option) = args.keyword() {
        match &*option {
            b"MERGE" => merges = true,
            b"NOFLUSH" => flushes = false,
            b"NOSAVE" => saves = false,
            _ => {
                return Err(Error::new(
                    "ERR DEBUG RELOAD only supports the MERGE, NOFLUSH and NOSAVE options.",
                ));
            }
        }
    }
    require_loaded(ctx)?;
    let node = &mut *ctx.node;
    if saves {
        node.save(ctx.db).map_err(|error| format!("ERR {error}"))?;
    }
    let outcome = Loader::open(node.config.dir.join(&node.config.dbfilename), &node.config)
        .and_then(|mut loader| {
            if flushes {
                ctx.db.unload(Freeing::AtOnce);
            }
            (loader.replaces_keys, loader.keeps_expired) = (merges, node.replication.is_replica());
            loader.step(ctx.db, &node.config, None).map(|_| loader.tally)
        });
    let tally = outcome.map_err(|error| {
        tracing::warn!("DEBUG RELOAD has failed on {} {error}", node.config.dbfilename);
        Error::new("ERR Error trying to load the RDB dump, check server logs.")
    })?;
    node.persistence.dumps_mut().set_last_load(tally);
    tracing::info!("DB reloaded by DEBUG RELOAD");
    ctx.ok()
}

fn change_repl_id(ctx: &mut Ctx, _: Args) -> CommandResult {
    ctx.node.replication.change_id();
    ctx.ok()
}

fn replicate(ctx: &mut Ctx, args: Args) -> CommandResult {
    ctx.db.journal.replicas.add(ctx.session.database, &args.iter().collect::<Vec<_>>());
    ctx.ok()
}

fn set_skip_checksum_validation(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    ctx.node.switches.verifies_payloads = args.int()? == 0;
    ctx.ok()
}

fn set_disable_deny_scripts(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    ctx.node.switches.restricts_scripts = args.int()? == 0;
    ctx.ok()
}

fn reply_buffer(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    args.choice(&[("RESIZING", ())]).map_err(|_| errors::bad_subcommand(ctx.request))?;
    ctx.node.switches.trims_buffers = args.int()? != 0;
    ctx.ok()
}

fn set_active_expire(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    ctx.node.switches.sweeps_expired_keys = args.int()? != 0;
    ctx.ok()
}

fn show_expired(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    require_loaded(ctx)?;
    ctx.db.show_expired(args.int()? != 0);
    ctx.ok()
}

fn audit_sizes(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    ctx.db.audit_sizes(args.int()? != 0);
    ctx.ok()
}

fn sleep(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    std::thread::sleep(
        Duration::try_from_secs_f64(args.float_or(errors::NOT_A_FLOAT)?).unwrap_or_default(),
    );
    ctx.ok()
}

fn populate(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    require_loaded(ctx)?;
    let count = args.int_within(0..=i64::MAX)?;
    let prefix = args.next_word().unwrap_or(b"key");
    let max_bytes = ctx.node.config.proto_max_bulk_len_bytes.min(i32::MAX as usize);
    let size = if args.is_empty() { 0 } else { args.int_within(0..=max_bytes as i64)? as usize };
    for number in (0..count).map(Decimal::new) {
        let (name, mut value) = ([prefix, b":", &number].concat(), [b"value:", &*number].concat());
        if size > 0 {
            value.resize(size, 0);
        }
        let key = Key::new(&name);
        if ctx.db.find(key).is_none() {
            ctx.db.set_string(key, Str::Plain(&value), Ttl::Clear, Event::SET);
            ctx.db.propagate(&[b"SET", &name, &value]);
        }
    }
    ctx.ok()
}

/// Client libraries test their decoders against these exact values.
fn protocol(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let reply = &mut *ctx.reply;
    let three = |reply: &mut Reply, header: fn(&mut Reply, usize), item: fn(&mut Reply, usize)| {
        header(reply, 3);
        (0..3).for_each(|index| item(reply, index));
    };
    match args.keyword().as_deref().unwrap_or_default() {
        b"STRING" => reply.bulk("Hello World"),
        b"INTEGER" => reply.int(12345),
        b"DOUBLE" => reply.double(3141.0 / 1000.0),
        b"BIGNUM" => reply.big_number(b"1234567999999999999999999999999999999"),
        b"NULL" => reply.null(),
        b"TRUE" => reply.boolean(true),
        b"FALSE" => reply.boolean(false),
        b"VERBATIM" => reply.verbatim("This is a verbatim\nstring"),
        b"ARRAY" => three(reply, Reply::array, |reply, index| reply.int(index)),
        b"SET" => three(reply, Reply::set, |reply, index| reply.int(index)),
        b"MAP" => three(reply, Reply::map, |reply, index| {
            reply.int(index);
            reply.boolean(index == 1);
        }),
        b"ATTRIB" => {
            if reply.is_resp3() {
                reply.attributes(1);
                reply.bulk("key-popularity");
                reply.array(2);
                reply.bulk("key:123");
                reply.int(90);
            }
            reply.bulk("Some real reply following the attribute");
        }
        b"PUSH" if !reply.is_resp3() => {
            return Err(Error::new("ERR RESP2 is not supported by this command"));
        }
        b"PUSH" => {
            reply.bulk("Some real reply following the push reply");
            reply.push(2);
            reply.bulk("server-cpu-usage");
            reply.int(42);
        }
        _ => {
            return Err(Error::new(
                "ERR Wrong protocol type name. Please use one of the following: \
                 string|integer|double|bignum|null|array|set|map|attrib|push|verbatim|true|false",
            ));
        }
    }
    Ok(Done)
}
