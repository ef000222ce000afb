use super::{contents, parse};
use crate::base::slot::Slot;
use crate::cluster::Time;

/// `A`, `B` and `C` stand for ids.
fn with_ids(text: &str) -> String {
    let id = |letter: &str| format!("{:0>40}", letter.to_lowercase());
    ["A", "B", "C"].iter().fold(text.into(), |text, letter| text.replace(letter, &id(letter)))
}

const FILE: &str = "\
A 10.0.0.1:6379@16379,one,tls-port=0,nodename=first,shard-id=A myself,master - 0 0 3 connected 0-99 200 [5->-B] [100-<-B]
B ::1:7000@7001,,tls-port=7002,shard-id=B master,fail - 0 0 2 disconnected 100-199
C :0@0,,tls-port=0,shard-id=A slave,noaddr,nofailover A 0 0 3 disconnected
vars currentEpoch 4 lastVoteEpoch 2
";

#[test]
fn a_file_is_written_as_it_was_read() {
    let topology = parse(with_ids(FILE).as_bytes(), false).unwrap().unwrap();
    assert_eq!(contents(&topology, Time::default(), false), with_ids(FILE));
}

#[test]
fn the_forms_of_old_and_new_servers_are_read() {
    for address in ["h:1", "h:1@10001", "h:1@10001,", "h:1@10001,,tls-port=0,client-ipv4=,later=x"]
    {
        let text = format!(
            "B h:2@3 master - 0 1 7 connected 9\r\nA {address} myself,slave B 0 0 7 connected\n\n\
             vars currentEpoch 1 lastVoteEpoch 0"
        );
        let topology = parse(with_ids(&text).as_bytes(), false).unwrap().unwrap();
        assert_eq!((topology.myself().address.bus_port, topology.current_epoch()), (10001, 7));
        assert!(topology.is_my_shards(Slot::new(9).unwrap()));
    }
}

#[test]
fn damage_is_named_with_its_line() {
    for (old, new, expected) in [
        ("100-199", "99-199", "line 2: a slot has two owners"),
        ("100-199", "100-16384", "line 2: a slot is not a number below 16384"),
        ("100-199", "199-100", "line 2: a range of slots runs backwards"),
        ("master,fail", "myself,master", "line 2: a second node has the flag myself"),
        ("master,fail", "mister", "line 2: a flag is unknown"),
        ("myself,", "", "line 4: no node has the flag myself"),
        ("7000@", "70000@", "line 2: a port is not a number below 65536"),
        ("C :0", "B :0", "line 3: the node is listed twice"),
        ("C :0", "c :0", "line 3: an id is not 40 lower-case letters and digits"),
        (" 3 disconnected", "", "line 3: it has fewer than eight fields"),
        ("[5->-", "[5", "line 1: a slot in brackets has no arrow"),
        ("Epoch 2", "Epoch", "line 4: an epoch is missing from the vars"),
    ] {
        let damage = parse(with_ids(&FILE.replace(old, new)).as_bytes(), false).err();
        assert_eq!(damage.map(|it| it.to_string()).as_deref(), Some(expected));
    }
}

#[test]
fn a_file_that_is_cut_short_is_refused() {
    let text = with_ids(FILE);
    assert!((1..text.len() - 2).all(|len| parse(&text.as_bytes()[..len], false).is_err()));
}
