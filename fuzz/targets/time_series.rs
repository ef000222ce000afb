#![no_main]

use spindle_server::fuzz::TIME_SERIES;

libfuzzer_sys::fuzz_target!(init: TIME_SERIES.write_seeds(), |input: &[u8]| TIME_SERIES.run(input));
