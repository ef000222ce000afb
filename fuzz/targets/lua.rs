#![no_main]

use spindle_server::fuzz::LUA;

libfuzzer_sys::fuzz_target!(init: LUA.write_seeds(), |input: &[u8]| LUA.run(input));
