#![no_main]

use spindle_server::fuzz::CONFIG;

libfuzzer_sys::fuzz_target!(init: CONFIG.write_seeds(), |input: &[u8]| CONFIG.run(input));
