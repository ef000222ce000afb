//! The subcommands of `SENTINEL` that add and remove masters, fail them over, and vote.

use super::{machine, save};
use crate::commands::prelude::*;
use crate::sentinel::Crashes;

const CRASHES: [&str; 2] = ["crash-after-election", "crash-after-promotion"];

pub fn rows() -> Vec<Command> {
    let question = "ip port:int current-epoch:int runid";
    vec![
        Command::new("monitor", 6, monitor).doc(
            "2.8.4",
            "name ip port:int quorum:int",
            "Starts watching a master.",
        ),
        Command::new("remove", 3, remove).doc("2.8.4", "master-name", "Stops watching a master."),
        Command::new("reset", 3, reset).doc(
            "2.8.4",
            "pattern",
            "Forgets the replicas and Sentinels of the masters that match.",
        ),
        Command::new("failover", -3, fail_over).doc(
            "2.8.4",
            "master-name [COORDINATED]",
            "Promotes a replica now, or has the master hand over to one.",
        ),
        Command::new("flushconfig", 2, |ctx, _| save(ctx)).doc(
            "2.8.4",
            "",
            "Writes the config file.",
        ),
        Command::new("is-master-down-by-addr", 6, give_verdict).doc(
            "2.8.4",
            question,
            "Tells another Sentinel whether a master is down, and votes.",
        ),
        Command::new("is-primary-down-by-addr", 6, give_verdict).doc(
            "8.0.0",
            question,
            "Valkey's name for `IS-MASTER-DOWN-BY-ADDR`.",
        ),
        Command::new("simulate-failure", -3, simulate_failure).doc(
            "3.2.0",
            "<CRASH-AFTER-ELECTION | CRASH-AFTER-PROMOTION | HELP>...",
            "Makes the Sentinel exit in the middle of its next failover.",
        ),
    ]
}

fn monitor(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let words @ [name, ..] = [args.bytes()?, args.bytes()?, args.bytes()?, args.bytes()?];
    let machine = machine(ctx.node)?;
    machine.monitor(words).map_err(|cause| format!("ERR {cause}"))?;
    machine.announce_monitoring(name);
    save(ctx)
}

fn remove(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    machine(ctx.node)?.remove(args.bytes()?)?;
    save(ctx)
}

fn reset(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    ctx.reply.int(machine(ctx.node)?.reset(args.bytes()?));
    Ok(Done)
}

fn fail_over(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let name = args.bytes()?;
    if args.len() > 1 {
        return Err(errors::wrong_arity("sentinel|failover"));
    }
    let is_coordinated = args.take_token("COORDINATED");
    args.finish().or(Err(Error::new("ERR Unknown failover option specified")))?;
    machine(ctx.node)?.fail_over(name, is_coordinated)?;
    ctx.ok()
}

fn give_verdict(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (host, port, epoch, candidate) = (args.bytes()?, args.int()?, args.int()?, args.bytes()?);
    let master = machine(ctx.node)?.take_question(
        host,
        &Decimal::new(port),
        epoch.max(0).unsigned_abs(),
        candidate,
    );
    if ctx.node.sentinel.as_ref().is_some_and(|sentinel| sentinel.is_save_due()) {
        // If this fails, the vote is not told.
        _ = ctx.node.save_sentinel();
    }
    let (is_down, leader, epoch) = machine(ctx.node)?.verdict(master.as_deref(), candidate);
    ctx.reply.array(3);
    ctx.reply.int(u8::from(is_down));
    ctx.reply.bulk(leader);
    ctx.reply.int(epoch);
    Ok(Done)
}

fn simulate_failure(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let mut crashes = Crashes::default();
    machine(ctx.node)?.set_crashes(crashes);
    while let Some(word) = args.keyword() {
        match &*word {
            b"CRASH-AFTER-ELECTION" => crashes.after_election = true,
            b"CRASH-AFTER-PROMOTION" => crashes.after_promotion = true,
            b"HELP" => {
                ctx.reply.bulks(CRASHES);
                return Ok(Done);
            }
            _ => return Err(Error::new("ERR Unknown failure simulation specified")),
        }
    }
    tracing::warn!(
        "Failure simulation: this Sentinel will exit during the next failover that it leads"
    );
    machine(ctx.node)?.set_crashes(crashes);
    ctx.ok()
}
