#![no_main]

use spindle_server::fuzz::SKETCHES;

libfuzzer_sys::fuzz_target!(init: SKETCHES.write_seeds(), |input: &[u8]| SKETCHES.run(input));
