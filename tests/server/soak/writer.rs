//! A client that has a database and a hash tag to itself, and so knows every reply beforehand.

use fastrand::Rng;

use super::Actor;
use super::model::{MODELS, Model, Step, int, ok, step};
use super::other_models::OTHER_MODELS;
use crate::deployment::Deployment;
use crate::harness::wire::encode_command;
use crate::harness::{Client, Frame};

const TYPES: usize = MODELS.len() + OTHER_MODELS.len();
const SMALL_KEYS: usize = 600;
/// Small keys lie on both sides of the limits for packing.
const SMALL_SIZES: [usize; 4] = [3, 10, 40, 200];
const LARGE_SIZE: usize = 6000;
const RELAY: &str = "return(redis.call(unpack(ARGV)))";

struct Key {
    name: String,
    size: usize,
    model: Box<dyn Model>,
    new_model: fn() -> Box<dyn Model>,
}

pub struct Writer {
    database: usize,
    /// First a large one of each type.
    keys: Vec<Key>,
    client: Option<Client>,
}

impl Writer {
    pub fn new(database: usize) -> Self {
        let key = |number: usize| {
            let is_large = number < TYPES;
            let size = if is_large { LARGE_SIZE } else { SMALL_SIZES[number % SMALL_SIZES.len()] };
            let new_model = [&MODELS[..], &OTHER_MODELS].concat()[number % TYPES];
            Key {
                name: format!("{}key:{number}", Self::tag(database)),
                size,
                model: new_model(),
                new_model,
            }
        };
        Self { database, keys: (0..TYPES + SMALL_KEYS).map(key).collect(), client: None }
    }

    pub fn tag(database: usize) -> String {
        format!("{{writer{database}}}")
    }

    /// Adds the next steps for one key.
    fn plan(&mut self, rng: &mut Rng, steps: &mut Vec<Step>) {
        let among = if rng.bool() { TYPES } else { self.keys.len() };
        let key = &mut self.keys[rng.usize(..among)];
        let planned = match rng.usize(..20 * key.size) {
            0 => {
                let existed = std::mem::replace(&mut key.model, (key.new_model)()).exists();
                vec![step(if rng.bool() { "DEL K" } else { "UNLINK K" }, int(existed))]
            }
            1 if key.model.exists() => {
                vec![step("RENAME K aside", ok()), step("RENAME aside K", ok())]
            }
            2 if key.model.exists() => {
                vec![step("COPY K aside", int(1)), step("RENAME aside K", ok())]
            }
            3 => vec![key.model.read_all()],
            _ => vec![key.model.step(rng, key.size)],
        };
        for mut step in planned.into_iter().map(|step| key.named_in(step)) {
            if rng.u8(..8) == 0 {
                step.command = format!("EVAL {RELAY} 1 {} {}", key.name, step.command);
            }
            steps.push(step);
        }
    }

    /// Runs the steps that come before their slot has moved, and returns the others.
    fn run<'a>(
        &mut self,
        deployment: &Deployment,
        steps: &'a [Step],
        is_transaction: bool,
    ) -> &'a [Step] {
        let client = self
            .client
            .get_or_insert_with(|| deployment.client(&Self::tag(self.database), self.database));
        let has_moved = |reply: &Frame| reply.is_error() && reply.error().starts_with("MOVED");
        if is_transaction {
            client.check("MULTI", "+OK");
        }
        send(client, steps);
        let mut replies: Vec<_> = steps.iter().map(|_| client.read()).collect();
        if is_transaction {
            let outcome = client.call("EXEC");
            let is_void = has_moved(&outcome) || replies.iter().any(has_moved);
            replies = if is_void { Vec::new() } else { outcome.items().to_vec() };
        }
        let done = replies.iter().take_while(|reply| !has_moved(reply)).count();
        assert!(replies[done..].iter().all(has_moved), "{replies:?}");
        steps.iter().zip(&replies[..done]).for_each(|(step, reply)| compare(step, reply));
        self.client.take_if(|_| done < steps.len());
        &steps[done..]
    }
}

impl Key {
    fn named_in(&self, step: Step) -> Step {
        let command = step.command.replacen(" K", &format!(" {}", self.name), 1);
        Step { command: command.replace(" aside", &format!(" {}:aside", self.name)), ..step }
    }
}

impl Actor for Writer {
    fn act(&mut self, deployment: &Deployment, rng: &mut Rng) -> usize {
        let mut steps = Vec::new();
        (0..1 << rng.u8(..7)).for_each(|_| self.plan(rng, &mut steps));
        let (mut left, is_transaction) = (&steps[..], rng.u8(..8) == 0);
        while !left.is_empty() {
            left = self.run(deployment, left, is_transaction);
        }
        if let Some(mut client) = self.client.take_if(|_| rng.u8(..50) == 0) {
            // It leaves in the middle of a transaction, and of a command. Neither may have an effect.
            client.send_raw("MULTI\r\nFLUSHDB\r\n*3\r\n$3\r\nSET\r\n$5\r\nkey:0\r\n$90000\r\nhalf");
        }
        steps.len()
    }

    fn rest(&mut self, deployment: &Deployment) {
        self.client = None;
        let steps: Vec<_> =
            self.keys.iter().map(|key| key.named_in(key.model.read_all())).collect();
        assert!(self.run(deployment, &steps, false).is_empty());
        let count = self.keys.iter().filter(|key| key.model.exists()).count();
        self.client.take().unwrap().check("DBSIZE", format!(":{count}"));
    }
}

fn send(client: &mut Client, steps: &[Step]) {
    let mut bytes = Vec::new();
    for step in steps {
        encode_command(&step.command.split(' ').collect::<Vec<_>>(), &mut bytes);
    }
    client.send_raw(bytes);
}

fn compare(step: &Step, reply: &Frame) {
    match step.is_unordered {
        true => assert_eq!(reply.sorted_texts(), step.reply.sorted_texts(), "{}", step.command),
        false => assert_eq!(*reply, step.reply, "{}", step.command),
    }
}
