#![no_main]

use spindle_server::fuzz::VECTOR_PAYLOAD;

libfuzzer_sys::fuzz_target!(init: VECTOR_PAYLOAD.write_seeds(), |input: &[u8]| VECTOR_PAYLOAD.run(input));
