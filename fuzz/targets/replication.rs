#![no_main]

use spindle_server::fuzz::REPLICATION;

libfuzzer_sys::fuzz_target!(init: REPLICATION.write_seeds(), |input: &[u8]| REPLICATION.run(input));
