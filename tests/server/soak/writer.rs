//! A client that has a database to itself, and so knows every reply beforehand.

use fastrand::Rng;

use super::Actor;
use super::model::{MODELS, Model, Step, int, ok, step};
use crate::harness::wire::encode_command;
use crate::harness::{Client, Frame, Server};

const SMALL_KEYS: usize = 900;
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
            let is_large = number < MODELS.len();
            let size = if is_large { LARGE_SIZE } else { SMALL_SIZES[number % SMALL_SIZES.len()] };
            let new_model = MODELS[number % MODELS.len()];
            Key { name: format!("key:{number}"), size, model: new_model(), new_model }
        };
        Self { database, keys: (0..MODELS.len() + SMALL_KEYS).map(key).collect(), client: None }
    }

    /// Adds the next steps for one key.
    fn plan(&mut self, rng: &mut Rng, steps: &mut Vec<Step>) {
        let among = if rng.bool() { MODELS.len() } else { self.keys.len() };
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
                step.command = format!("EVAL {RELAY} 0 {}", step.command);
            }
            steps.push(step);
        }
    }

    fn client(&mut self, server: &Server) -> &mut Client {
        self.client.get_or_insert_with(|| {
            let mut client = server.client();
            client.check(&format!("SELECT {}", self.database), "+OK");
            client
        })
    }
}

impl Key {
    fn named_in(&self, step: Step) -> Step {
        Step { command: step.command.replacen(" K", &format!(" {}", self.name), 1), ..step }
    }
}

impl Actor for Writer {
    fn act(&mut self, server: &Server, rng: &mut Rng) -> usize {
        let mut steps = Vec::new();
        (0..1 << rng.u8(..7)).for_each(|_| self.plan(rng, &mut steps));
        let client = self.client(server);
        if rng.u8(..8) == 0 {
            client.check("MULTI", "+OK");
            send(client, &steps);
            steps.iter().for_each(|_| client.expect("+QUEUED"));
            let replies = client.call("EXEC");
            assert_eq!(replies.items().len(), steps.len());
            steps.iter().zip(replies.items()).for_each(|(step, reply)| compare(step, reply));
        } else {
            send(client, &steps);
            steps.iter().for_each(|step| compare(step, &client.read()));
        }
        if rng.u8(..50) == 0 {
            // It leaves in the middle of a transaction, and of a command. Neither may have an effect.
            client.send_raw("MULTI\r\nFLUSHDB\r\n*3\r\n$3\r\nSET\r\n$5\r\nkey:0\r\n$90000\r\nhalf");
            self.client = None;
        }
        steps.len()
    }

    fn rest(&mut self, server: &Server) {
        self.client(server);
        let mut client = self.client.take().unwrap();
        for step in self.keys.iter().map(|key| key.named_in(key.model.read_all())) {
            compare(&step, &client.call(&step.command));
        }
        let count = self.keys.iter().filter(|key| key.model.exists()).count();
        client.check("DBSIZE", format!(":{count}"));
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
