#![no_main]

use spindle_server::fuzz::JSON_TEXT;

libfuzzer_sys::fuzz_target!(init: JSON_TEXT.write_seeds(), |input: &[u8]| JSON_TEXT.run(input));
