#![no_main]

use spindle_server::fuzz::REQUESTS;

libfuzzer_sys::fuzz_target!(init: REQUESTS.write_seeds(), |input: &[u8]| REQUESTS.run(input));
