//! Finds commands by name and by id. The table never changes, so I/O threads read it too.

use std::sync::LazyLock;

use super::Command;
use crate::base::ids::CommandId;
use crate::resp::{Args, Resolution};
use crate::spec::KeyFlags;

/// Several times the number of commands, so that a probe rarely takes a second step.
const SLOTS: usize = 1024;

/// A name of up to this many bytes has only letters, so its outline is enough to know it by.
const WHOLE_BYTES: usize = 6;

struct Table {
    /// By id. Subcommands follow their parent.
    all: Vec<&'static Command>,
    by_name: Box<[Option<(Outline, &'static Command)>; SLOTS]>,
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
            let outline = Outline::of(command.spec.name.as_bytes());
            let free = outline.probe().find(|&slot| table.by_name[slot].is_none());
            table.by_name[free.expect("a probe has no end")] = Some((outline, command));
        }
    }
    table
});

/// A name's length, and its first and last bytes in upper case: all of a short name.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Outline {
    ends: u64,
    len: usize,
}

impl Outline {
    #[inline(always)]
    fn of(name: &[u8]) -> Self {
        const ONES: u64 = u64::from_le_bytes([1; 8]);
        let word = |bytes: &[u8; 4]| u64::from(u32::from_le_bytes(*bytes));
        let ends = match name.first_chunk().zip(name.last_chunk()) {
            Some((first, last)) => word(first) << 32 | word(last),
            None => [0, 1, 2]
                .map(|at| name.get(at).copied().unwrap_or(0))
                .into_iter()
                .fold(0, |ends, byte| ends << 8 | u64::from(byte)),
        };
        // Clears bit 5 where bit 6 is set. Of the bytes that names have, that changes only letters.
        Self { ends: ends & !((ends >> 1) & (0x20 * ONES)), len: name.len() }
    }

    /// The slots in which the name may lie. Only our own names are stored, so the hash needs no key.
    #[inline(always)]
    fn probe(self) -> impl Iterator<Item = usize> {
        let home = self.ends.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (64 - SLOTS.ilog2());
        (home as usize..).map(|slot| slot % SLOTS)
    }
}

/// Every command and subcommand.
pub fn all() -> &'static [&'static Command] {
    &TABLE.all
}

#[inline]
pub fn get(id: CommandId) -> &'static Command {
    TABLE.all[usize::from(id.0)]
}

#[inline(always)]
pub fn find(name: &[u8]) -> Option<&'static Command> {
    let (by_name, wanted) = (&TABLE.by_name, Outline::of(name));
    for slot in wanted.probe() {
        let (outline, command) = by_name[slot]?;
        if outline == wanted
            && (name.len() <= WHOLE_BYTES
                || name.eq_ignore_ascii_case(command.spec.name.as_bytes()))
        {
            return Some(command);
        }
    }
    None
}

/// The command or subcommand that a request names. An unknown subcommand gives its parent.
#[inline(always)]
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
    Some((command.id, keys.and_then(|keys| keys.locate(request)).unwrap_or_default()))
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
            let is_letters = words.bytes().all(|byte| byte.is_ascii_alphabetic());
            assert!(is_letters || words.len() > WHOLE_BYTES, "{words}");
            assert!(std::ptr::eq(get(command.id), command));
            assert!(
                command.spec.summary.ends_with('.') && !command.spec.since.is_empty(),
                "{words}"
            );
        }
    }
}
