//! Generated data is copied from one server to another in every way there is, and must arrive whole.

use fastrand::Rng;

use super::{Family, seeded_rng};
use crate::harness::{Client, DataDir, Server, rewrite};
use crate::replication::{follow, wait_until_level};

const BATCHES_PER_STEP: usize = 4;

type Start<'a> = &'a dyn Fn(&[&str]) -> Server;

impl Family {
    pub fn check_copies_between_spindles(&self) {
        let mut rng = seeded_rng();
        for preamble in ["yes", "no"] {
            self.check_copies(&Server::start_with, &Server::start_with, preamble, &mut rng);
        }
    }

    /// The modules write their AOF only with a preamble.
    pub fn check_copies_with_the_module(&self) {
        let (mut rng, redis) = (seeded_rng(), |args: &[&str]| self.start_redis(args));
        for _ in 0..5 {
            self.check_copies(&Server::start_with, &redis, "yes", &mut rng);
            self.check_copies(&redis, &Server::start_with, "yes", &mut rng);
        }
    }

    fn check_copies(&self, writer: Start, reader: Start, preamble: &str, rng: &mut Rng) {
        let dir = DataDir::new();
        let own = ["--aof-use-rdb-preamble", preamble, "--repl-diskless-sync-delay", "0"];
        let source = writer(&[&dir.flags()[..], &own].concat());
        let (mut client, replica) = (source.client(), reader(&[]));
        self.write_some(&mut client, rng);
        rewrite(&mut client);
        follow(&replica, &source);
        self.write_some(&mut client, rng);
        wait_until_level(&replica, &source);
        client.check("SAVE", "+OK");

        let audit = self.audit(&mut client);
        let expected = self.ask("the source", &mut client, &audit);
        let check = |copy: &str, server: &Server| {
            let found = self.ask(copy, &mut server.client(), &audit);
            for ((request, found), expected) in audit.iter().zip(&found).zip(&expected) {
                assert_eq!(found, expected, "{request} on {copy}, preamble {preamble}");
            }
        };
        check("a replica", &replica);
        drop((client, source));
        for (copy, append_only) in [("the dump", "no"), ("the AOF", "yes")] {
            let server = reader(&[&dir.flags()[..3], &[append_only]].concat());
            check(copy, &server);
            assert!(!server.log().contains("has failed"), "{}", server.log());
        }
    }

    fn write_some(&self, client: &mut Client, rng: &mut Rng) {
        for _ in 0..BATCHES_PER_STEP {
            self.ask("the source", client, &self.batch(rng));
        }
    }
}
