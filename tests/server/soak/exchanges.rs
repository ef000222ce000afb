//! Clients that wait for one another, by blocking or by subscribing.

use fastrand::Rng;

use super::Actor;
use super::model::{array, bulk, stream_entries};
use crate::deployment::Deployment;
use crate::harness::{Client, Frame, wait_until};

const TAG: &str = "{q}";

/// Whether the push or the pop arrives first is left to chance. The replies are the same.
#[derive(Default)]
pub struct Queues {
    clients: Option<(Client, Client)>,
    sent: usize,
}

impl Actor for Queues {
    fn act(&mut self, deployment: &Deployment, rng: &mut Rng) -> usize {
        let (producer, consumer) = self
            .clients
            .get_or_insert_with(|| (deployment.client(TAG, 0), deployment.client(TAG, 0)));
        if self.sent == 0 {
            producer.check("XGROUP CREATE {q}jobs workers 0 MKSTREAM", "+OK");
        }
        self.sent += 1;
        let (number, text) = (self.sent, self.sent.to_string());
        match rng.u8(..20) {
            0 => {
                deployment.client(TAG, 0).send("BLPOP {q}never 0");
                consumer.check("BLPOP {q}never 0.002", "*-1");
                return 1;
            }
            1..8 => {
                consumer.send("BLPOP {q}never {q}queue 0");
                producer.check(&format!("RPUSH {{q}}queue {number}"), ":1");
                assert_eq!(consumer.read(), array(["{q}queue", &text]));
            }
            8..14 => {
                consumer.send("BZPOPMIN {q}agenda 0");
                producer.check(&format!("ZADD {{q}}agenda {number} job"), ":1");
                assert_eq!(consumer.read(), array(["{q}agenda", "job", &text]));
            }
            _ => {
                consumer.send("XREADGROUP GROUP workers me BLOCK 0 STREAMS {q}jobs >");
                let id = producer.call(&format!("XADD {{q}}jobs MAXLEN 100 {number} f {number}"));
                assert_eq!(id, bulk(format!("{number}-0")));
                let read = Frame::Array(vec![bulk("{q}jobs"), stream_entries([(&number, &text)])]);
                assert_eq!(consumer.read(), Frame::Array(vec![read]));
                consumer.check(&format!("XACK {{q}}jobs workers {number}"), ":1");
            }
        }
        2
    }

    fn rest(&mut self, _: &Deployment) {
        self.clients = None;
    }
}

/// Each burst of messages has subscribers of its own, who then vanish.
#[derive(Default)]
pub struct News {
    bursts: usize,
}

impl Actor for News {
    fn act(&mut self, deployment: &Deployment, rng: &mut Rng) -> usize {
        self.bursts += 1;
        let (channel, pattern) = (format!("news:{}", self.bursts), format!("*:{}", self.bursts));
        let (mut by_name, mut by_pattern) =
            (deployment.client(TAG, 0), deployment.client(TAG, 0).resp3());
        assert_eq!(by_name.call(&format!("SUBSCRIBE {channel}")).items()[2].int(), 1);
        assert_eq!(by_pattern.call(&format!("PSUBSCRIBE {pattern}")).items()[2].int(), 1);
        let message = |number| format!("{number}{}", "m".repeat(1 << rng.u8(..14)));
        let (messages, mut publisher): (Vec<_>, _) =
            ((0..200).map(message).collect(), deployment.client(TAG, 0));
        messages
            .iter()
            .for_each(|text| publisher.check(&format!("PUBLISH {channel} {text}"), ":2"));
        for text in &messages {
            assert_eq!(by_name.read(), array(["message", &channel, text]));
            assert_eq!(by_pattern.read().texts(), ["pmessage", &pattern, &channel, text]);
        }
        3 * messages.len()
    }

    fn rest(&mut self, deployment: &Deployment) {
        let mut client = deployment.client(TAG, 0);
        wait_until("no subscription is left", || {
            client.call("PUBSUB CHANNELS news:*").items().is_empty()
                && client.call("PUBSUB NUMPAT").int() == 0
        });
    }
}
