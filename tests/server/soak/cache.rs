//! Keys that the server removes by itself: by expiry, and by eviction.

use fastrand::Rng;

use super::{Actor, MIB, WRITERS};
use crate::deployment::Deployment;
use crate::harness::{Frame, wait_until};

/// Keys and fields that nobody reads again, so that the sweep must find them. The table grows and shrinks by them.
pub struct ExpiringKeys;

impl ExpiringKeys {
    const TAG: &str = "{expiring}";
    const DATABASE: usize = WRITERS + 1;
}

impl Actor for ExpiringKeys {
    fn act(&mut self, deployment: &Deployment, rng: &mut Rng) -> usize {
        const PAIRS: usize = 100;
        let (mut commands, tag) = (String::new(), Self::TAG);
        for _ in 0..PAIRS {
            let (name, life_ms) = (rng.u64(..), rng.u32(1..500));
            commands += &format!("SET {tag}{name} v PX {life_ms}\r\n");
            commands += &format!("HSETEX {tag} PX {life_ms} FIELDS 1 {name} v\r\n");
        }
        let mut client = deployment.client(tag, Self::DATABASE);
        client.send_raw(commands);
        client.expect(["+OK\r\n:1"; PAIRS].join("\r\n"));
        2 * PAIRS
    }

    fn rest(&mut self, deployment: &Deployment) {
        let mut client = deployment.client(Self::TAG, Self::DATABASE);
        wait_until("all have expired", || client.call("DBSIZE").int() == 0);
    }
}

/// Fills `maxmemory` with values of very uneven sizes. Each is there whole, or has been evicted.
#[derive(Default)]
pub struct Cache {
    written: usize,
}

impl Cache {
    const TAG: &str = "{cache}";
    const DATABASE: usize = WRITERS + 2;
    /// It must also hold a slot that arrives from another shard.
    const ROOM_BYTES: usize = 16 * MIB;

    fn value(number: usize) -> String {
        number.to_string().repeat(1 << (number % 18))
    }
}

impl Actor for Cache {
    fn act(&mut self, deployment: &Deployment, rng: &mut Rng) -> usize {
        let (mut client, tag) = (deployment.client(Self::TAG, Self::DATABASE), Self::TAG);
        // The limit follows the other data, which must never be refused.
        let total = "local sum = 0 for _, key in ipairs(redis.call('KEYS', '*')) do \
            sum = sum + redis.call('STRLEN', key) end return sum";
        let cached_bytes = client.call(&format!("EVAL \"{total}\" 1 {tag}")).int() as usize;
        let other_bytes = client.info_number("used_memory").saturating_sub(cached_bytes);
        client.check(
            &format!(
                "CONFIG SET maxmemory {}",
                other_bytes + Self::ROOM_BYTES.max(other_bytes / 2)
            ),
            "+OK",
        );
        for _ in 0..18 {
            self.written += 1;
            client.check(
                &format!("SET {tag}{} {} EX 100000", self.written, Self::value(self.written)),
                "+OK",
            );
            let earlier = self.written - rng.usize(..self.written.min(500));
            let reply = client.call(&format!("GET {tag}{earlier}"));
            assert!(
                reply == Frame::NullBulk || reply.bytes() == Self::value(earlier).as_bytes(),
                "{earlier}"
            );
        }
        std::thread::sleep(std::time::Duration::from_millis(100));
        36
    }

    fn rest(&mut self, deployment: &Deployment) {
        let mut client = deployment.client(Self::TAG, Self::DATABASE);
        client.check("CONFIG SET maxmemory 0", "+OK");
        for key in client.call("KEYS *").texts() {
            client.check(&format!("UNLINK {key}"), ":1");
        }
    }
}
