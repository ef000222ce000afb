#![no_main]

use spindle_server::fuzz::HYPERLOGLOG;

libfuzzer_sys::fuzz_target!(init: HYPERLOGLOG.write_seeds(), |input: &[u8]| HYPERLOGLOG.run(input));
