//! Publishing and subscribing.

use super::prelude::*;
use crate::base::glob;
use crate::clients::pubsub::Topic::{self, Channel, Pattern, ShardChannel};

pub fn commands() -> Vec<Command> {
    let anytime = PUBSUB | LOADING | STALE;
    let (subscribing, publishing) = (
        anytime | NO_SCRIPT | WHILE_SUBSCRIBED | REPLIES_BY_MESSAGE,
        anytime | FAST | MAY_REPLICATE | SKIPPED_IN_LOG,
    );
    let shard_channels = KeySpec::at(1, NOT_KEY).through(-1);
    vec![
        Command::new("subscribe", -2, |ctx, args| subscribe(ctx, args, Channel))
            .flags(subscribing)
            .doc("2.0.0", "channel...", "Starts receiving the messages of channels."),
        Command::new("psubscribe", -2, |ctx, args| subscribe(ctx, args, Pattern))
            .flags(subscribing)
            .doc(
                "2.0.0",
                "pattern...",
                "Starts receiving the messages of all channels that match.",
            ),
        Command::new("ssubscribe", -2, |ctx, args| subscribe(ctx, args, ShardChannel))
            .flags(subscribing)
            .keys(shard_channels)
            .doc("7.0.0", "shardchannel...", "Starts receiving the messages of shard channels."),
        Command::new("unsubscribe", -1, |ctx, args| unsubscribe(ctx, args, Channel))
            .flags(subscribing)
            .doc("2.0.0", "[channel...]", "Leaves these channels, or all."),
        Command::new("punsubscribe", -1, |ctx, args| unsubscribe(ctx, args, Pattern))
            .flags(subscribing)
            .doc("2.0.0", "[pattern...]", "Leaves these patterns, or all."),
        Command::new("sunsubscribe", -1, |ctx, args| unsubscribe(ctx, args, ShardChannel))
            .flags(subscribing | UNROUTED)
            .keys(shard_channels)
            .doc("7.0.0", "[shardchannel...]", "Leaves these shard channels, or all."),
        Command::new("publish", 3, |ctx, args| publish(ctx, args, Channel)).flags(publishing).doc(
            "2.0.0",
            "channel message",
            "Sends a message to a channel's subscribers.",
        ),
        Command::new("spublish", 3, |ctx, args| publish(ctx, args, ShardChannel))
            .flags(publishing)
            .keys(KeySpec::at(1, NOT_KEY))
            .doc(
                "7.0.0",
                "shardchannel message",
                "Sends a message to a shard channel's subscribers.",
            ),
        Command::container("pubsub").doc("2.8.0", "", "Looks at subscriptions.").subcommands([
            Command::new("channels", -2, |ctx, args| list(ctx, args, Channel)).flags(anytime).doc(
                "2.8.0",
                "[pattern]",
                "Lists the channels that have subscribers.",
            ),
            Command::new("shardchannels", -2, |ctx, args| list(ctx, args, ShardChannel))
                .flags(anytime)
                .doc("7.0.0", "[pattern]", "Lists the shard channels that have subscribers."),
            Command::new("numsub", -2, |ctx, args| count(ctx, args, Channel)).flags(anytime).doc(
                "2.8.0",
                "[channel...]",
                "Counts the subscribers of each channel.",
            ),
            Command::new("shardnumsub", -2, |ctx, args| count(ctx, args, ShardChannel))
                .flags(anytime)
                .doc("7.0.0", "[shardchannel...]", "Counts the subscribers of each shard channel."),
            Command::new("numpat", 2, count_patterns).flags(anytime).doc(
                "2.8.0",
                "",
                "Counts the patterns that have subscribers.",
            ),
        ]),
    ]
}

fn subscribe(ctx: &mut Ctx, args: Args, topic: Topic) -> CommandResult {
    if topic == ShardChannel && !ctx.stands_alone() {
        return Err(Error::new("ERR SSUBSCRIBE isn't allowed for a DENY BLOCKING client"));
    }
    for name in args.iter() {
        ctx.node.clients.pubsub_mut().subscribe(
            ctx.session.conn,
            &mut ctx.session.subscriptions,
            topic,
            name,
        );
        confirm(ctx, topic, Some(name));
    }
    Ok(Done)
}

fn unsubscribe(ctx: &mut Ctx, args: Args, topic: Topic) -> CommandResult {
    let names: Vec<Box<[u8]>> = match args.is_empty() {
        true => ctx.session.subscriptions.of(topic).iter().cloned().collect(),
        false => args.iter().map(Box::from).collect(),
    };
    for name in &names {
        ctx.node.clients.pubsub_mut().unsubscribe(
            ctx.session.conn,
            &mut ctx.session.subscriptions,
            topic,
            name,
        );
        confirm(ctx, topic, Some(name));
    }
    if names.is_empty() {
        confirm(ctx, topic, None);
    }
    Ok(Done)
}

fn confirm(ctx: &mut Ctx, topic: Topic, name: Option<&[u8]>) {
    ctx.reply.push(3);
    ctx.reply.bulk(super::original_name(ctx.request));
    ctx.reply.bulk_or_null(name);
    ctx.reply.int(ctx.session.subscriptions.count_beside(topic));
}

fn publish(ctx: &mut Ctx, mut args: Args, topic: Topic) -> CommandResult {
    let (channel, message, node) = (args.bytes()?, args.bytes()?, &mut *ctx.node);
    ctx.reply.int(node.publish(topic, channel, message));
    if let Some(cluster) = &mut node.cluster {
        cluster.machine_mut().publish(topic == ShardChannel, channel, message);
    } else if ctx.db.journal.is_kept() {
        ctx.db.journal.replicas.add(ctx.session.database, &ctx.request.iter().collect::<Vec<_>>());
    }
    Ok(Done)
}

fn list(ctx: &mut Ctx, mut args: Args, topic: Topic) -> CommandResult {
    let pattern = args.next_word();
    args.finish().map_err(|_| errors::bad_subcommand(ctx.request))?;
    let names = ctx.node.clients.pubsub().of(topic).iter().map(|(name, _)| name);
    ctx.reply
        .bulks(names.filter(|name| pattern.is_none_or(|pattern| glob::matches(pattern, name))));
    Ok(Done)
}

fn count(ctx: &mut Ctx, args: Args, topic: Topic) -> CommandResult {
    ctx.reply.array(2 * args.len());
    for name in args.keys() {
        ctx.reply.bulk(name.bytes);
        ctx.reply
            .int(ctx.node.clients.pubsub().of(topic).get(name).map_or(0, |clients| clients.len()));
    }
    Ok(Done)
}

fn count_patterns(ctx: &mut Ctx, _: Args) -> CommandResult {
    ctx.reply.int(ctx.node.clients.pubsub().of(Pattern).len());
    Ok(Done)
}
