//! A Sentinel's config lines, and what servers and other Sentinels tell it. What it saves must read back the same.
//!
//! The first part of the input is the lines. Each further part is one happening, whose kind is its first byte.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use super::{DIVIDER, Target, divide, drain};
use crate::config::Statement;
use crate::resp::Reply;
use crate::sentinel::{Action, LinkId, Machine, Surroundings};

pub const SENTINEL: Target = Target { run, seeds };

const MAX_HAPPENINGS: usize = 40;
const STEPS_BETWEEN: usize = 5;
const STEP_MS: u64 = 300;

/// The other ends of the links. They are told apart by the last digit of their ports.
#[derive(Default)]
struct Others<'a> {
    links: BTreeMap<LinkId, u16>,
    /// One without an `INFO` is silent.
    infos: BTreeMap<u16, &'a [u8]>,
    verdict: &'a [u8],
}

fn run(input: &[u8]) {
    let (text, mut rest) = divide(input, DIVIDER);
    let words = |line: &[u8]| line.split(|&byte| byte == b' ').map(Vec::from).collect();
    let lines: Vec<_> = text.split(|&byte| byte == b'\n').map(words).collect();
    let Ok(mut machine) = load(&lines) else { return };
    let (mut others, mut now_ms) = (Others::default(), 0);
    for _ in 0..MAX_HAPPENINGS {
        let ([kind, digit, bytes @ ..], later) = divide(rest, DIVIDER) else { break };
        others.bring_about(*kind, u16::from(digit.wrapping_sub(b'0') % 10), bytes, &mut machine);
        for _ in 0..STEPS_BETWEEN {
            now_ms += STEP_MS;
            machine.set_time(now_ms);
            machine.step();
            machine.note_saved();
            machine
                .take_actions()
                .into_iter()
                .for_each(|action| others.react(action, &mut machine));
        }
        rest = later;
    }
    for name in machine.master_names().map(str::as_bytes) {
        assert!(machine.master(name).and(machine.replicas(name)).and(machine.peers(name)).is_ok());
    }
    // A server that is known twice may be dropped when the file is read.
    let [before, after] = [machine.statements(), load(&machine.statements()).unwrap().statements()]
        .map(|lines| Vec::from_iter(lines.into_iter().filter(|it| it[0] != b"known-replica")));
    assert_eq!(before, after);
}

fn load(lines: &[Statement]) -> Result<Machine, String> {
    Machine::load(lines, Surroundings { port: 1, password: Vec::new(), seed: 1 }, |_| true, 0)
}

impl<'a> Others<'a> {
    fn bring_about(&mut self, kind: u8, other: u16, bytes: &'a [u8], machine: &mut Machine) {
        let links = self.links.iter().filter(|(_, own)| **own == other).map(|(link, _)| *link);
        match kind {
            b'i' => _ = self.infos.insert(other, bytes),
            b'k' => _ = self.infos.remove(&other),
            b'h' => machine.hear_hello(bytes),
            b'v' => self.verdict = bytes,
            b'c' => links.for_each(|link| machine.closed(link)),
            b'f' => _ = machine.fail_over(bytes, other == 1),
            b'r' => _ = machine.reset(bytes),
            _ => links.for_each(|link| machine.received(link, bytes)),
        }
    }

    fn react(&mut self, action: Action, machine: &mut Machine) {
        match action {
            Action::Connect { link, address, .. } => {
                self.links.insert(link, address.port() % 10);
                machine.dialled(link, Ipv4Addr::LOCALHOST.into());
            }
            Action::Close(link) => _ = self.links.remove(&link),
            Action::Resolve(host) => {
                machine.resolved(&host, &[Ipv4Addr::new(127, 0, 1, host.len() as u8).into()]);
            }
            Action::Send(link, request) => {
                let Some(info) = self.infos.get(&self.links[&link]) else { return };
                let mut reply = Reply::default();
                match request.split(|&byte| byte == b'\n').nth(2) {
                    Some(b"INFO\r") => reply.bulk(info),
                    Some(b"SENTINEL\r") => reply.raw(self.verdict),
                    _ => reply.status("PONG"),
                }
                machine.received(link, &drain(&mut reply));
            }
            _ => {}
        }
    }
}

fn seeds() -> Vec<Vec<u8>> {
    let [own, other] = ["a", "b"].map(|digit| digit.repeat(40));
    let seed = |host: &str, options: &str, happenings: &str| {
        let replica = format!(
            "role:slave\nmaster_host:{host}\nmaster_port:10\nmaster_link_status:up\nslave_priority:9"
        );
        let parts = format!(
            "myid {own}\nmonitor m {host} 10 2\ndown-after-milliseconds m 1000{options}|\
             i0run_id:{own}\nrole:master\nmaster_failover_state:no-failover\nslave0:ip={host},port=11\n\
             slave1:ip={host},port=12|i1{replica}|i2{replica}|i3|h0{host},13,{other},0,m,{host},10,0|\
             v0*3\r\n:1\r\n$40\r\n{own}\r\n:1\r\n|{happenings}"
        );
        parts.split('|').map(str::as_bytes).collect::<Vec<_>>().join(DIVIDER)
    };
    vec![
        seed("::1", "", "k0|c0|c4|c4|i1role:master|c4|c4"),
        seed("host", "\nresolve-hostnames yes\nauth-pass m p", "f1m|w0-BUSY\r\n|f0m|r0*"),
        seed(
            "127.0.0.1",
            "\nrename-command m config c\nknown-replica m ::1 14\nleader-epoch m 3\nannounce-port 5",
            &format!(
                "h0::1,15,{other},9,m,127.0.0.1,12,9|w1*3\r\n$7\r\nmessage\r\n:1\r\n$1\r\n,\r\n"
            ),
        ),
    ]
}
