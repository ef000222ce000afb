//! The subcommands of `CLUSTER` that describe its nodes and their slots.

use std::collections::BTreeMap;

use super::{NO_CLUSTER, require_cluster, steer, view};
use crate::cluster::nodes_file::Listing;
use crate::cluster::{Direction, Member, NodeId, Time, Viewer};
use crate::commands::prelude::*;
use crate::config::EndpointType;

pub fn subcommands() -> Vec<Command> {
    vec![
        view("count-failure-reports", 3, count_failure_reports).flags(ADMIN).doc(
            "3.0.0",
            "node-id",
            "Counts the masters that cannot reach a node.",
        ),
        view("links", 2, links).doc("7.0.0", "", "Lists this node's connections on the bus."),
        Command::new("myid", 2, |ctx, _| own_id(ctx, |myself| myself.id))
            .flags(STALE | LOADING)
            .doc("3.0.0", "", "Tells this node's id."),
        view("myshardid", 2, |ctx, _| own_id(ctx, |myself| myself.shard)).doc(
            "7.2.0",
            "",
            "Tells the id of this node's shard.",
        ),
        view("nodes", 2, nodes).doc("3.0.0", "", "Describes each node in a line."),
        view("replicas", 3, replicas).flags(ADMIN).doc(
            "5.0.0",
            "node-id",
            "As NODES, for the replicas of a master.",
        ),
        view("slaves", 3, replicas).flags(ADMIN).deprecated("5.0.0", "CLUSTER REPLICAS").doc(
            "3.0.0",
            "node-id",
            "As REPLICAS.",
        ),
        view("shards", 2, shards).doc("7.0.0", "", "Lists the shards, with their slots and nodes."),
        view("slots", 2, slots).deprecated("7.0.0", "CLUSTER SHARDS").doc(
            "3.0.0",
            "",
            "Lists the ranges of slots, with the nodes that serve them.",
        ),
    ]
}

fn own_id(ctx: &mut Ctx, id: fn(&Member) -> NodeId) -> CommandResult {
    ctx.reply.bulk(id(require_cluster(ctx)?.myself()));
    Ok(Done)
}

fn count_failure_reports(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let id = args.bytes()?;
    let count = steer(ctx, |machine| machine.count_failure_reports(id))?;
    ctx.reply.int(count);
    Ok(Done)
}

fn nodes(Ctx { node, session, reply, .. }: &mut Ctx, _: Args) -> CommandResult {
    let (topology, viewer) = (node.topology().ok_or(NO_CLUSTER)?, node.viewer(session));
    let listing = Listing::new(topology, Time::of(&node.clock));
    reply.verbatim(
        topology.members().map(|member| listing.line(member, viewer) + "\n").collect::<String>(),
    );
    Ok(Done)
}

fn replicas(Ctx { node, session, reply, .. }: &mut Ctx, mut args: Args) -> CommandResult {
    let (topology, id) = (node.topology().ok_or(NO_CLUSTER)?, args.bytes()?);
    let master = topology.find(id).ok_or_else(|| errors::about("ERR Unknown node ", id, ""))?;
    if !master.is_master() {
        return Err(Error::new("ERR The specified node is not a master"));
    }
    let (listing, viewer) = (Listing::new(topology, Time::of(&node.clock)), node.viewer(session));
    reply.bulks(topology.replicas_of(master).map(|replica| listing.line(replica, viewer)));
    Ok(Done)
}

/// A replica that has no data yet is left out, since clients would read from it.
fn slots(ctx: &mut Ctx, _: Args) -> CommandResult {
    ctx.node.update_cluster(ctx.db);
    let Ctx { node, session, reply, .. } = ctx;
    let (topology, viewer) = (node.topology().ok_or(NO_CLUSTER)?, node.viewer(session));
    let mut readers = BTreeMap::<_, Vec<_>>::new();
    for replica in topology.members().filter(|it| !it.is_failed() && it.offset > 0) {
        topology
            .master_of(replica)
            .into_iter()
            .for_each(|it| readers.entry(it.id).or_default().push(replica));
    }
    reply.array(topology.ranges().count());
    for (first, last, owner) in topology.ranges() {
        let replicas = readers.get(&owner.id).map_or(&[][..], Vec::as_slice);
        reply.array(3 + replicas.len());
        reply.int(first.number());
        reply.int(last.number());
        [owner].iter().chain(replicas).for_each(|member| describe_endpoint(reply, member, viewer));
    }
    Ok(Done)
}

fn describe_endpoint(reply: &mut Reply, member: &Member, viewer: Viewer) {
    let ((host, port), kind) = (member.endpoint(viewer), viewer.endpoint_type);
    reply.array(4);
    reply.bulk_or_null((kind != EndpointType::Unknown).then_some(host));
    reply.int(port);
    reply.bulk(member.id);
    let (hostname, zone) = (member.labels.hostname.as_str(), member.labels.zone.as_str());
    let others = [
        ("ip", member.ip_for(viewer), kind != EndpointType::Ip),
        ("hostname", hostname, kind != EndpointType::Hostname && !hostname.is_empty()),
        ("availability-zone", zone, !zone.is_empty()),
    ];
    reply.map(others.iter().filter(|&&(.., is_shown)| is_shown).count());
    for (name, value, _) in others.into_iter().filter(|&(.., is_shown)| is_shown) {
        reply.bulk(name);
        reply.bulk(value);
    }
}

fn shards(ctx: &mut Ctx, _: Args) -> CommandResult {
    ctx.node.update_cluster(ctx.db);
    let Ctx { node, session, reply, .. } = ctx;
    let (topology, viewer) = (node.topology().ok_or(NO_CLUSTER)?, node.viewer(session));
    let mut shards = BTreeMap::<_, (Vec<_>, Vec<_>)>::new();
    for member in topology.members().filter(|member| member.is_known()) {
        shards.entry(member.shard).or_default().1.push(member);
    }
    for (first, last, owner) in topology.ranges() {
        shards.entry(owner.shard).or_default().0.extend([first, last]);
    }
    reply.array(shards.len());
    for (id, (bounds, mut members)) in shards {
        reply.map(2 + usize::from(node.config.is_named_valkey));
        reply.bulk("slots");
        reply.array(bounds.len());
        bounds.iter().for_each(|slot| reply.int(slot.number()));
        reply.bulk("nodes");
        reply.array(members.len());
        members.sort_by_key(|member| (!member.is_voter(), !member.is_master()));
        members.iter().for_each(|member| describe_member(reply, member, viewer));
        if node.config.is_named_valkey {
            reply.bulk("id");
            reply.bulk(id);
        }
    }
    Ok(Done)
}

fn describe_member(reply: &mut Reply, member: &Member, viewer: Viewer) {
    let ports = [("port", member.port_for(false)), ("tls-port", member.port_for(true))];
    let labels =
        [("hostname", &member.labels.hostname), ("availability-zone", &member.labels.zone)];
    let [hostname, zone] =
        labels.map(|(name, text)| (!text.is_empty()).then_some([name, text.as_str()]));
    let ports = ports.iter().filter(|&&(_, port)| port != 0);
    let health = match member.offset {
        _ if member.is_failed() => "fail",
        0 if !member.is_master() => "loading",
        _ => "online",
    };
    reply.map(6 + ports.clone().count() + hostname.iter().chain(&zone).count());
    reply.bulk("id");
    reply.bulk(member.id);
    for &(name, port) in ports {
        reply.bulk(name);
        reply.int(port);
    }
    let places = ["ip", member.ip_for(viewer), "endpoint", member.endpoint(viewer).0];
    let role =
        ["role", if member.is_master() { "master" } else { "replica" }, "replication-offset"];
    places.iter().chain(hostname.iter().flatten()).chain(&role).for_each(|word| reply.bulk(word));
    reply.int(member.offset.min(i64::MAX as u64));
    ["health", health].iter().chain(zone.iter().flatten()).for_each(|word| reply.bulk(word));
}

fn links(Ctx { node, reply, .. }: &mut Ctx, _: Args) -> CommandResult {
    let cluster = node.cluster.as_ref().ok_or(NO_CLUSTER)?;
    let machine = cluster.machine();
    let links =
        machine.links().iter().filter_map(|(&id, link)| Some((id, link, machine.member_at(link)?)));
    reply.array(links.clone().count());
    for (id, link, member) in links {
        let output = cluster.bus().conn(id, &node.net).map(|conn| &conn.reply);
        let (size, used) = output.map_or((0, 0), |output| (output.size_bytes(), output.len()));
        let direction = if link.direction == Direction::Inbound { "from" } else { "to" };
        reply.map(6);
        ["direction", direction, "node"].iter().for_each(|word| reply.bulk(word));
        reply.bulk(member.id);
        reply.bulk("create-time");
        reply.int(link.created_unix_ms);
        reply.bulk("events");
        reply.bulk(if used > 0 { "rw" } else { "r" });
        for (name, bytes) in [("send-buffer-allocated", size), ("send-buffer-used", used)] {
            reply.bulk(name);
            reply.int(bytes);
        }
    }
    Ok(Done)
}
