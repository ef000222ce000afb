//! A client that changes indexed keys, and holds the answers to its queries against a scan of them.

use fastrand::Rng;

use super::Actor;
use crate::deployment::Deployment;
use crate::search::model::{check_queries, create_indexes, field_name, write};

const DOCUMENTS: usize = 150;
const WRITES: usize = 50;

pub struct Searcher;

impl Searcher {
    pub fn new(deployment: &Deployment) -> Self {
        create_indexes(&mut deployment.client("any", 0), "");
        Self
    }
}

impl Actor for Searcher {
    fn act(&mut self, deployment: &Deployment, rng: &mut Rng) -> usize {
        let mut client = deployment.client("any", 0);
        if rng.u8(..50) == 0 {
            client.run("FT.DROPINDEX hashes; FT.DROPINDEX documents");
            create_indexes(&mut client, "");
        }
        for _ in 0..WRITES {
            let [key, other] = [(); 2].map(|()| format!("doc:{}", rng.usize(..DOCUMENTS)));
            match rng.u8(..10) {
                0 => client.send(&format!("UNLINK {key}")),
                1 => client.send(&format!("RENAME {key} {other}")),
                2 => client.send(&format!("HPEXPIRE {key} 1 FIELDS 1 {}", field_name(rng))),
                _ => client
                    .send_args(&write(rng, &key).iter().map(String::as_bytes).collect::<Vec<_>>()),
            }
        }
        // A write may find its key gone or of another type, but it must never lack memory.
        for _ in 0..WRITES {
            let reply = client.read();
            assert!(!reply.is_error() || !reply.error().starts_with("OOM"), "{reply:?}");
        }
        // The fields that were given 1 ms must expire now, and not between the queries and the scan that checks them.
        std::thread::sleep(std::time::Duration::from_millis(3));
        check_queries(&mut client, rng, "a batch of writes");
        WRITES + 8
    }

    fn rest(&mut self, deployment: &Deployment) {
        deployment.shards[0].wait_until_level();
        assert!(
            check_queries(
                &mut deployment.shards[0].replica.client(),
                &mut Rng::with_seed(1),
                "a round"
            ) > 0
        );
    }
}
