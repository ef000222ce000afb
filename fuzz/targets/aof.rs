#![no_main]

use spindle_server::fuzz::AOF;

libfuzzer_sys::fuzz_target!(init: AOF.write_seeds(), |input: &[u8]| AOF.run(input));
