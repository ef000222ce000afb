//! How the config of a Sentinel differs from a server's.

use std::collections::BTreeSet;

use super::table::Config;
use super::values::Statement;

const PORT: u16 = 26379;

pub fn set_defaults(config: &mut Config) {
    (config.is_sentinel, config.port, config.protected_mode) = (true, PORT, false);
    config.save.clear();
}

/// `own_lines` are the indexes of the `sentinel` lines of the config file proper.
pub fn finish(config: &mut Config, own_lines: &BTreeSet<usize>) {
    // It holds no data, and must leave alone the files of a server that shares its folder.
    (config.appendonly, config.replicaof) = (false, None);
    config.save.clear();

    // The file has the master since the first start, and follows failovers. An included file or a flag does not.
    let lines = std::mem::take(&mut config.sentinel_lines);
    let own: BTreeSet<_> = own_lines.iter().filter_map(|&index| monitored(&lines[index])).collect();
    let is_outdated = |index, words| {
        !own_lines.contains(&index) && monitored(words).is_some_and(|name| own.contains(name))
    };
    let current = lines.iter().enumerate().filter(|&(index, words)| !is_outdated(index, words));
    config.sentinel_lines = current.map(|(_, words)| words.clone()).collect();
}

fn monitored(words: &Statement) -> Option<&[u8]> {
    words.get(1).filter(|_| words[0].eq_ignore_ascii_case(b"monitor")).map(Vec::as_slice)
}
