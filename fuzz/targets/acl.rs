#![no_main]

use spindle_server::fuzz::ACL;

libfuzzer_sys::fuzz_target!(init: ACL.write_seeds(), |input: &[u8]| ACL.run(input));
