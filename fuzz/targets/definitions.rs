#![no_main]

use spindle_server::fuzz::DEFINITIONS;

libfuzzer_sys::fuzz_target!(init: DEFINITIONS.write_seeds(), |input: &[u8]| DEFINITIONS.run(input));
