#![no_main]

use spindle_server::fuzz::AGGREGATION;

libfuzzer_sys::fuzz_target!(init: AGGREGATION.write_seeds(), |input: &[u8]| AGGREGATION.run(input));
