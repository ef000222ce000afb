#![no_main]

use spindle_server::fuzz::RDB;

libfuzzer_sys::fuzz_target!(init: RDB.write_seeds(), |input: &[u8]| RDB.run(input));
