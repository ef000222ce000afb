//! Finds commands by name and by id. The table never changes, so I/O threads read it too.

use std::sync::LazyLock;

use super::Command;
use crate::base::ids::CommandId;
use crate::resp::{Args, Resolution};
use crate::spec::KeyFlags;

/// Several times the number of commands, so that a probe rarely takes a second step.
const SLOTS: usize = 2048;
const LONGEST_NAME: usize = 32;

struct Table {
    /// By id. Subcommands follow their parent.
    all: Vec<&'static Command>,
    by_name: Box<[Option<&'static Command>; SLOTS]>,
}

static TABLE: LazyLock<Table> = LazyLock::new(|| {
    let mut table = Table { all: Vec::new(), by_name: Box::new([None; SLOTS]) };
    for family in super::families() {
        for command in family.commands.leak() {
            (command.id, command.spec.group) = (CommandId(table.all.len() as u16), family.group);
            for (subcommand, id) in command.subcommands.iter_mut().zip(command.id.0 + 1..) {
                (subcommand.id, subcommand.spec.group) = (CommandId(id), family.group);
            }
            // A name that does nothing without a subcommand leaves the family's category to those.
            if !command.subcommands.is_empty() && !command.spec.accepts(1) {
                command.spec.group.category = None;
            }
            table.all.push(command);
            table.all.extend(&command.subcommands);
            let free =
                probe(command.spec.name.as_bytes()).find(|&slot| table.by_name[slot].is_none());
            table.by_name[free.expect("a probe has no end")] = Some(command);
        }
    }
    table
});

/// The slots in which a name may lie, in any letter case. Only our own names are stored, so the hash needs no key.
#[inline]
fn probe(name: &[u8]) -> impl Iterator<Item = usize> + use<> {
    let home = name
        .iter()
        .fold(0usize, |hash, byte| hash.wrapping_mul(37).wrapping_add(usize::from(byte | 0x20)));
    (home % SLOTS..).map(|slot| slot % SLOTS)
}

/// Every command and subcommand.
pub fn all() -> &'static [&'static Command] {
    &TABLE.all
}

#[inline]
pub fn get(id: CommandId) -> &'static Command {
    TABLE.all[usize::from(id.0)]
}

#[inline]
pub fn find(name: &[u8]) -> Option<&'static Command> {
    if name.len() > LONGEST_NAME {
        return None;
    }
    let by_name = &TABLE.by_name;
    let mut candidates = probe(name).map_while(|slot| by_name[slot]);
    candidates.find(|command| name.eq_ignore_ascii_case(command.spec.name.as_bytes()))
}

/// The command or subcommand that a request names. An unknown subcommand gives its parent.
#[inline]
pub fn find_for(request: Args) -> Option<&'static Command> {
    let command = find(request.get(0)?)?;
    if command.subcommands.is_empty() {
        return Some(command);
    }
    request.get(1).and_then(|name| command.subcommand(name)).or(Some(command))
}

pub fn resolve(request: Args) -> Option<Resolution> {
    let command = find_for(request)?;
    let keys = command.spec.keys.first().filter(|keys| !keys.flags.contains(KeyFlags::NOT_KEY));
    Some((command.id, keys.and_then(|keys| keys.locate(request)).unwrap_or((0..0).step_by(1))))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_is_found_under_its_own_name_and_id() {
        for &command in all() {
            let words = command.spec.name.to_uppercase();
            let request: crate::resp::Request = words.split('|').collect();
            assert_eq!(find_for(request.args()).map(|found| found.id), Some(command.id), "{words}");
            assert!(std::ptr::eq(get(command.id), command));
            assert!(
                command.spec.summary.ends_with('.') && !command.spec.since.is_empty(),
                "{words}"
            );
        }
    }
}
