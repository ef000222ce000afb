#![no_main]

use spindle_server::fuzz::EXPRESSION;

libfuzzer_sys::fuzz_target!(init: EXPRESSION.write_seeds(), |input: &[u8]| EXPRESSION.run(input));
