#![no_main]

use spindle_server::fuzz::QUERY;

libfuzzer_sys::fuzz_target!(init: QUERY.write_seeds(), |input: &[u8]| QUERY.run(input));
