#![no_main]

use spindle_server::fuzz::VECTOR_FILTER;

libfuzzer_sys::fuzz_target!(init: VECTOR_FILTER.write_seeds(), |input: &[u8]| VECTOR_FILTER.run(input));
