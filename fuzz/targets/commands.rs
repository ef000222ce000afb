#![no_main]

use spindle_server::fuzz::COMMANDS;

libfuzzer_sys::fuzz_target!(init: COMMANDS.write_seeds(), |input: &[u8]| COMMANDS.run(input));
