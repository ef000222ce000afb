#![no_main]

use spindle_server::fuzz::JSON_PATH;

libfuzzer_sys::fuzz_target!(init: JSON_PATH.write_seeds(), |input: &[u8]| JSON_PATH.run(input));
