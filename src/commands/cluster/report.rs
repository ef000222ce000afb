//! `CLUSTER INFO`, with the fields of both Redis and Valkey.

use super::{NO_CLUSTER, view};
use crate::cluster::packet::TYPE_NAMES;
use crate::cluster::{Member, Topology};
use crate::commands::info::Report;
use crate::commands::prelude::*;

pub fn subcommand() -> Command {
    view("info", 2, info).doc(
        "3.0.0",
        "",
        "Reports the cluster's state and the traffic on its bus.",
    )
}

fn info(ctx: &mut Ctx, _: Args) -> CommandResult {
    let (cluster, mut report) = (ctx.node.cluster.as_ref().ok_or(NO_CLUSTER)?, Report::default());
    describe_state(&mut report, cluster.topology());
    let stats = cluster.bus().stats();
    let tallies = [("sent", &stats.sent), ("received", &stats.received)];
    for (way, tally) in tallies {
        for (name, count) in TYPE_NAMES.iter().zip(tally.packets).filter(|&(_, count)| count > 0) {
            report.field(format_args!("cluster_stats_messages_{name}_{way}"), count);
        }
        report
            .field(format_args!("cluster_stats_messages_{way}"), tally.packets.iter().sum::<u64>());
    }
    for (kind, prefix) in [("", ""), ("pubsub_", "publish"), ("module_", "module")] {
        for (way, tally) in tallies {
            let meant =
                TYPE_NAMES.iter().zip(tally.bytes).filter(|(name, _)| name.starts_with(prefix));
            let bytes: u64 = meant.map(|(_, bytes)| bytes).sum();
            report.field(format_args!("cluster_stats_{kind}bytes_{way}"), bytes);
        }
    }
    report.field("total_cluster_links_buffer_limit_exceeded", stats.overflowed_links);
    for (name, figure) in super::migration::figures(ctx) {
        report.field(format_args!("cluster_slot_migration_{name}"), figure);
    }
    ctx.reply.verbatim(report.0);
    Ok(Done)
}

fn describe_state(report: &mut Report, topology: &Topology) {
    let those = |is_meant: fn(&Member) -> bool| topology.members().filter(move |it| is_meant(it));
    let slots = |is_meant| those(is_meant).map(Member::slot_count).sum::<usize>();
    let troubles =
        [("pfail", Member::is_suspected as fn(&Member) -> bool), ("fail", Member::is_failed)];
    report.field("cluster_state", if topology.is_ok() { "ok" } else { "fail" });
    report.field("cluster_slots_assigned", slots(|_| true));
    report.field("cluster_slots_ok", slots(|it| !it.is_suspected() && !it.is_failed()));
    for (name, is_meant) in troubles {
        report.field(format_args!("cluster_slots_{name}"), slots(is_meant));
    }
    for (name, is_meant) in troubles {
        report.field(format_args!("cluster_nodes_{name}"), those(is_meant).count());
    }
    for (name, is_meant) in troubles {
        let voters = those(is_meant).filter(|it| it.is_voter());
        report.field(format_args!("cluster_voting_nodes_{name}"), voters.count());
    }
    report.field("cluster_known_nodes", topology.member_count());
    report.field("cluster_size", those(Member::is_voter).count());
    report.field("cluster_current_epoch", topology.current_epoch());
    report.field("cluster_my_epoch", topology.epoch_of(topology.myself()));
}
