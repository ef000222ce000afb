//! Clients that wait for one another, by blocking or by subscribing, and keys that expire meanwhile.

use fastrand::Rng;

use super::Actor;
use super::model::{array, bulk, stream_entries};
use crate::harness::{Client, Frame, Server, wait_until};

/// Whether the push or the pop arrives first is left to chance. The replies are the same.
#[derive(Default)]
pub struct Queues {
    clients: Option<(Client, Client)>,
    sent: usize,
}

impl Actor for Queues {
    fn act(&mut self, server: &Server, rng: &mut Rng) -> usize {
        let (producer, consumer) = self.clients.get_or_insert_with(|| server.two_clients());
        if self.sent == 0 {
            producer.check("XGROUP CREATE jobs workers 0 MKSTREAM", "+OK");
        }
        self.sent += 1;
        let (number, text) = (self.sent, self.sent.to_string());
        match rng.u8(..20) {
            0 => {
                server.client().send("BLPOP never 0");
                consumer.check("BLPOP never 0.002", "*-1");
                return 1;
            }
            1..8 => {
                consumer.send("BLPOP never queue 0");
                producer.check(&format!("RPUSH queue {number}"), ":1");
                assert_eq!(consumer.read(), array(["queue", &text]));
            }
            8..14 => {
                consumer.send("BZPOPMIN agenda 0");
                producer.check(&format!("ZADD agenda {number} job"), ":1");
                assert_eq!(consumer.read(), array(["agenda", "job", &text]));
            }
            _ => {
                consumer.send("XREADGROUP GROUP workers me BLOCK 0 STREAMS jobs >");
                let id = producer.call(&format!("XADD jobs MAXLEN 100 {number} f {number}"));
                assert_eq!(id, bulk(format!("{number}-0")));
                let read = Frame::Array(vec![bulk("jobs"), stream_entries([(&number, &text)])]);
                assert_eq!(consumer.read(), Frame::Array(vec![read]));
                consumer.check(&format!("XACK jobs workers {number}"), ":1");
            }
        }
        2
    }

    fn rest(&mut self, _: &Server) {
        self.clients = None;
    }
}

/// Each burst of messages has subscribers of its own, who then vanish.
#[derive(Default)]
pub struct News {
    bursts: usize,
}

impl Actor for News {
    fn act(&mut self, server: &Server, rng: &mut Rng) -> usize {
        self.bursts += 1;
        let (channel, pattern) = (format!("news:{}", self.bursts), format!("*:{}", self.bursts));
        let (mut by_name, mut by_pattern) = (server.client(), server.client().resp3());
        assert_eq!(by_name.call(&format!("SUBSCRIBE {channel}")).items()[2].int(), 1);
        assert_eq!(by_pattern.call(&format!("PSUBSCRIBE {pattern}")).items()[2].int(), 1);
        let message = |number| format!("{number}{}", "m".repeat(1 << rng.u8(..14)));
        let (messages, mut publisher): (Vec<_>, _) =
            ((0..200).map(message).collect(), server.client());
        messages
            .iter()
            .for_each(|text| publisher.check(&format!("PUBLISH {channel} {text}"), ":2"));
        for text in &messages {
            assert_eq!(by_name.read(), array(["message", &channel, text]));
            assert_eq!(by_pattern.read().texts(), ["pmessage", &pattern, &channel, text]);
        }
        3 * messages.len()
    }

    fn rest(&mut self, server: &Server) {
        let mut client = server.client();
        wait_until("no subscription is left", || {
            client.call("PUBSUB CHANNELS").items().is_empty()
                && client.call("PUBSUB NUMPAT").int() == 0
        });
    }
}

/// Keys and fields that nobody reads again, so that the sweep must find them. The table grows and shrinks by them.
pub struct Mayflies {
    pub database: usize,
}

impl Actor for Mayflies {
    fn act(&mut self, server: &Server, rng: &mut Rng) -> usize {
        const PAIRS: usize = 100;
        let mut commands = format!("SELECT {}\r\n", self.database);
        for _ in 0..PAIRS {
            let (name, life_ms) = (rng.u64(..), rng.u32(1..500));
            commands += &format!("SET {name} v PX {life_ms}\r\n");
            commands += &format!("HSETEX fields PX {life_ms} FIELDS 1 {name} v\r\n");
        }
        let mut client = server.client();
        client.send_raw(commands);
        client.expect(format!("+OK{}", "\r\n+OK\r\n:1".repeat(PAIRS)));
        2 * PAIRS
    }

    fn rest(&mut self, server: &Server) {
        let mut client = server.client();
        client.check(&format!("SELECT {}", self.database), "+OK");
        wait_until("all have expired", || client.call("DBSIZE").int() == 0);
    }
}
