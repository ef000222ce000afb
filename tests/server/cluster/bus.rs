//! The links between nodes: messages, bad packets, limits and TLS.

use std::fs;
use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;

use rustix::process::Signal;
use tempfile::TempDir;

use super::{Cluster, Member, Ports};
use crate::harness::wire::PATIENCE;
use crate::harness::{bulks, wait_until};
use crate::tls::pki::{Identity, as_ca};

const HEADER_BYTES: usize = 2256;

#[test]
fn a_message_reaches_each_node_once_and_a_sharded_one_its_shard() {
    let cluster = Cluster::start(2, 1, &[]);
    let (mut clients, large) = (cluster.clients(), "x".repeat(3 << 20));
    clients.iter_mut().for_each(|client| _ = client.call("SUBSCRIBE all"));
    clients[2].call("SSUBSCRIBE b");
    let mut publisher = cluster[0].client();
    publisher.check(&format!("PUBLISH all {large}"), ":1");
    publisher.check("SPUBLISH b shard", ":0");
    publisher.check("PUBLISH all last", ":1");
    for (index, client) in clients.iter_mut().enumerate() {
        assert!(client.read().texts() == ["message", "all", &large]);
        if index == 2 {
            client.expect(bulks("smessage b shard"));
        }
        client.expect(bulks("message all last"));
    }
    let clients_bytes = cluster[1].client().info_number("total_net_input_bytes");
    assert!(clients_bytes < large.len());
    assert!(!cluster[1].client().call("CLUSTER INFO").text().contains("publishshard"));
}

#[test]
fn an_availability_zone_that_is_too_long_for_a_heartbeat_is_left_out() {
    let members = vec![Member::start(&[]), Member::start(&[])];
    members[0].ok(&format!("CONFIG SET availability-zone {}", "z".repeat(2 << 20)));
    let cluster = Cluster::join(members, 2);
    assert!(!cluster[1].log().contains("bad packet"));
}

/// A stranger's packet of this type, which announces `len` bytes and has `real_len`.
fn packet(kind: u16, len: usize, real_len: usize) -> Vec<u8> {
    let mut bytes = [*b"RCmb", (len as u32).to_be_bytes(), [0, 1, 0, 1]].concat();
    bytes.extend(kind.to_be_bytes());
    bytes.resize(40, 0);
    bytes.extend([b'a'; 40]);
    bytes.resize(real_len, 0);
    bytes
}

fn send_to_bus(node: &Member, bytes: &[u8]) -> TcpStream {
    let mut link = TcpStream::connect(("127.0.0.1", node.ports.bus_port())).unwrap();
    link.set_read_timeout(Some(PATIENCE)).unwrap();
    link.write_all(bytes).unwrap();
    link
}

#[track_caller]
fn read_until_closed(mut link: TcpStream) -> Vec<u8> {
    let mut bytes = Vec::new();
    let outcome = link.read_to_end(&mut bytes).map_err(|error| error.kind());
    assert!(matches!(outcome, Ok(_) | Err(ErrorKind::ConnectionReset)), "{outcome:?}");
    bytes
}

#[test]
fn a_bad_packet_closes_its_link_and_nothing_else() {
    let cluster = Cluster::start(2, 0, &[]);
    let ping = packet(0, HEADER_BYTES, HEADER_BYTES);
    let (mut good, mut pong) = (send_to_bus(&cluster[0], &ping[..1000]), [0; 14]);
    let changed = |at: usize, byte| [&ping[..at], &[byte], &ping[at + 1..]].concat();
    for (bytes, cause) in [
        (b"PING\r\n".into(), "it lacks the signature"),
        (packet(0, 100, 100), "it is too short"),
        (packet(0, 1 << 30, 100), "it is too long"),
        (packet(4, u32::MAX as usize, 100), "it is too long"),
        (packet(0, HEADER_BYTES + 8, HEADER_BYTES + 8), "bytes are left over"),
        (changed(15, 1), "it ends too early"),
        (changed(50, b'\n'), "a node's id is not valid"),
    ] {
        assert_eq!(read_until_closed(send_to_bus(&cluster[0], &bytes)), b"");
        assert!(cluster[0].log().trim_end().ends_with(cause), "{cause}");
    }
    good.write_all(&ping[1000..]).unwrap();
    good.read_exact(&mut pong).unwrap();
    assert_eq!((&pong[..4], &pong[12..]), (&b"RCmb"[..], &[0, 1][..]));
    assert_eq!(cluster[0].info("cluster_known_nodes"), "2");
    cluster.wait_until_agreed();
}

#[test]
fn a_link_whose_other_end_does_not_read_is_closed_at_the_limit() {
    let cluster = Cluster::start(2, 0, &["--cluster-link-sendbuf-limit", "1mb"]);
    cluster[1].signal(Signal::STOP);
    let (mut client, message) = (cluster[0].client(), format!("PUBLISH c {}", "x".repeat(1 << 18)));
    wait_until("the link is closed", || {
        client.check(&message, ":0");
        cluster[0].info("total_cluster_links_buffer_limit_exceeded") != "0"
    });
    cluster[1].signal(Signal::CONT);
    cluster.wait_until_agreed();
}

/// The flags of a node with TLS on its bus and for replication, whose certificate this authority has signed.
pub fn tls_flags(authority: &Identity, files: &TempDir, tls: &Ports) -> Vec<String> {
    let own = Identity::new("node", Some(authority), |_| {});
    let (cert, key) = (own.chain_pem(), own.key.serialize_pem());
    let mut flags = format!("--tls-cluster yes --tls-replication yes --tls-port {}", tls.port);
    for (name, text) in [("cert", cert), ("key", key), ("ca-cert", authority.chain_pem())] {
        let path = files.path().join(format!("{name}-{}", tls.port));
        fs::write(&path, text).unwrap();
        flags += &format!(" --tls-{name}-file {}", path.display());
    }
    flags.split(' ').chain(["--tls-auth-clients", "no"]).map(String::from).collect()
}

#[test]
fn with_tls_only_nodes_with_a_trusted_certificate_join() {
    let (files, tls) = (TempDir::new().unwrap(), [(); 3].map(|()| Ports::reserve()));
    let [ours, theirs] = ["ours", "theirs"].map(|name| Identity::new(name, None, as_ca));
    let [master, replica, stranger] =
        [(0, &ours), (1, &ours), (2, &theirs)].map(|(index, signer)| {
            let flags = tls_flags(signer, &files, &tls[index]);
            // The stranger trusts the others, so it is they who refuse.
            fs::write(files.path().join(format!("ca-cert-{}", tls[index].port)), ours.chain_pem())
                .unwrap();
            Member::start(&flags.iter().map(String::as_str).collect::<Vec<_>>())
        });
    let meet = format!("CLUSTER MEET 127.0.0.1 {}", tls[0].port);
    [&stranger, &replica].iter().for_each(|node| node.ok(&meet));
    let replicate = format!("CLUSTER REPLICATE {}", master.id);
    wait_until("the two have met", || !replica.client().call(&replicate).is_error());
    wait_until("they replicate", || replica.client().info_field("master_link_status") == "up");
    assert_eq!(replica.client().info_field("master_port"), tls[0].port.to_string());
    // A client without TLS is told the port without TLS.
    let address = format!("127.0.0.1:{}@{}", master.port(), tls[0].bus_port());
    assert_eq!(replica.line_of(&master.id)[1], address);
    stranger.ok("CONFIG SET cluster-node-timeout 1000");
    wait_until("the stranger gives up", || stranger.info("cluster_known_nodes") == "1");
    assert!(master.line_of(&stranger.id).is_empty());
}
