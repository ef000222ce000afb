#![no_main]

use spindle_server::fuzz::SENTINEL;

libfuzzer_sys::fuzz_target!(init: SENTINEL.write_seeds(), |input: &[u8]| SENTINEL.run(input));
