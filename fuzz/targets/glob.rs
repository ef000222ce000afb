#![no_main]

use spindle_server::fuzz::GLOB;

libfuzzer_sys::fuzz_target!(init: GLOB.write_seeds(), |input: &[u8]| GLOB.run(input));
