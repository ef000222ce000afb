#![no_main]

use spindle_server::fuzz::BUS;

libfuzzer_sys::fuzz_target!(init: BUS.write_seeds(), |input: &[u8]| BUS.run(input));
