#![no_main]

use spindle_server::fuzz::JSON_PAYLOAD;

libfuzzer_sys::fuzz_target!(init: JSON_PAYLOAD.write_seeds(), |input: &[u8]| JSON_PAYLOAD.run(input));
