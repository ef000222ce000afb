//! Finds commands by name and by id. The table never changes after the start, so I/O threads read it too.

use std::sync::{LazyLock, OnceLock};

use super::{Command, Family};
use crate::base::ids::CommandId;
use crate::resp::{Args, Resolution};
use crate::spec::KeyFlags;

/// About twice the number of commands, so that a probe rarely takes a second step.
const CELLS: usize = 1024;

/// An [`Outline`] holds all of a name of up to this many bytes.
const WHOLE_BYTES: usize = 16;

/// By id. Subcommands follow their parent.
static ALL: LazyLock<Vec<&'static Command>> = LazyLock::new(|| number(super::families()));

/// Gives each command its id and its group.
pub(super) fn number(families: Vec<Family>) -> Vec<&'static Command> {
    let mut all = Vec::<&Command>::new();
    for family in families {
        for command in family.commands.leak() {
            (command.id, command.spec.group) = (CommandId(all.len() as u16), family.group);
            for (subcommand, id) in command.subcommands.iter_mut().zip(command.id.0 + 1..) {
                (subcommand.id, subcommand.spec.group) = (CommandId(id), family.group);
            }
            // A name that does nothing without a subcommand leaves the family's category to those.
            if !command.subcommands.is_empty() && !command.spec.accepts(1) {
                command.spec.group.category = None;
            }
            all.push(command);
            all.extend(&command.subcommands);
        }
    }
    all
}

static NAMES: OnceLock<Names> = OnceLock::new();

struct Names {
    /// The commands that go by their own names.
    cells: Box<[Option<Named>; CELLS]>,
    /// The others, with their new names. One that is disabled has none.
    renamed: Vec<(Option<Vec<u8>>, &'static Command)>,
}

impl Names {
    fn new(renamed: Vec<(Option<Vec<u8>>, &'static Command)>) -> Self {
        let mut cells = Box::new([None; CELLS]);
        for &command in all().iter().filter(|command| command.name_words == 1) {
            if renamed.iter().all(|(_, other)| other.id != command.id) {
                let named = Named::new(command);
                let free = named.outline.probe().find(|&cell| cells[cell].is_none());
                cells[free.expect("a probe has no end")] = Some(named);
            }
        }
        Self { cells, renamed }
    }

    #[inline(always)]
    fn get() -> &'static Self {
        NAMES.get_or_init(|| Self::new(Vec::new()))
    }

    #[cold]
    fn find_renamed(&self, name: &[u8]) -> Option<&'static Command> {
        self.renamed.iter().find(|(new, _)| is_called(new, name)).map(|&(_, command)| command)
    }
}

fn is_called(own: &Option<Vec<u8>>, name: &[u8]) -> bool {
    own.as_ref().is_some_and(|own| own.eq_ignore_ascii_case(name))
}

/// Carries out the config's `rename-command` lines, in order. It must come before any search by name.
pub fn rename(renames: &[[Vec<u8>; 2]]) -> Result<(), &'static str> {
    let own_name = |command: &Command| Some(command.spec.name.clone().into_bytes());
    let commands = all().iter().filter(|command| command.name_words == 1);
    let mut names: Vec<_> = commands.map(|&command| (own_name(command), command)).collect();
    for [old, new] in renames {
        let index = names.iter().position(|(name, _)| is_called(name, old));
        let index = index.ok_or("No such command in rename-command")?;
        names[index].0 = None;
        // Logs hold both original and new names, so neither kind may stand for two commands.
        let is_taken = |(other, (name, command)): (usize, &(_, &Command))| {
            other != index && (is_called(name, new) || is_called(&own_name(command), new))
        };
        if names.iter().enumerate().any(is_taken) {
            return Err("Target command name already exists in rename-command");
        }
        names[index].0 = (!new.is_empty()).then(|| new.to_ascii_lowercase());
    }
    names.retain(|(name, command)| *name != own_name(command));
    NAMES.set(Names::new(names)).map_err(|_| "Commands can be renamed only at start")
}

/// Whether `rename-command` has left the command, or its parent, without a name.
pub fn is_disabled(command: &Command) -> bool {
    let own = command.spec.name.split('|').next().unwrap_or_default();
    Names::get().renamed.iter().any(|(name, other)| name.is_none() && other.spec.name == own)
}

/// A name's length, and its first and last bytes: all of any but a very long one.
#[derive(Clone, Copy)]
struct Outline {
    ends: [u64; 2],
    len: usize,
}

impl Outline {
    /// The bit by which the cases of a letter differ, in each byte.
    const CASE_BITS: u64 = u64::from_le_bytes([0x20; 8]);

    #[inline(always)]
    fn of(name: &[u8]) -> Self {
        let ends = if let Some(ends) = name.first_chunk().zip(name.last_chunk()) {
            [ends.0, ends.1].map(|&bytes| u64::from_le_bytes(bytes))
        } else if let Some(ends) = name.first_chunk().zip(name.last_chunk()) {
            [ends.0, ends.1].map(|&bytes| u32::from_le_bytes(bytes).into())
        } else if let [first, ..] = *name {
            [u64::from(first) << 8 | u64::from(name[name.len() / 2]), name[name.len() - 1].into()]
        } else {
            [0; 2]
        };
        Self { ends, len: name.len() }
    }

    /// The cells in which the name may lie. Only our own names are stored, so the hash needs no key.
    #[inline(always)]
    fn probe(self) -> impl Iterator<Item = usize> {
        let [first, last] = self.ends.map(|word| word | Self::CASE_BITS);
        let home = (first ^ last.rotate_left(29)).wrapping_mul(0x9E37_79B9_7F4A_7C15)
            >> (64 - CELLS.ilog2());
        (home as usize..).map(|cell| cell % CELLS)
    }
}

/// A command under its own name, which is in lower case.
#[derive(Clone, Copy)]
struct Named {
    outline: Outline,
    /// The bits of the outline that differ in upper case.
    case_bits: [u64; 2],
    command: &'static Command,
}

impl Named {
    fn new(command: &'static Command) -> Self {
        let name = &command.spec.name;
        let [outline, upper] =
            [name, &name.to_ascii_uppercase()].map(|it| Outline::of(it.as_bytes()));
        Self { outline, case_bits: [0, 1].map(|end| outline.ends[end] ^ upper.ends[end]), command }
    }

    #[inline(always)]
    fn has(&self, Outline { ends, len }: Outline) -> bool {
        let is_same = |end: usize| ends[end] | self.case_bits[end] == self.outline.ends[end];
        is_same(0) && is_same(1) && len == self.outline.len
    }
}

/// Every command and subcommand.
pub fn all() -> &'static [&'static Command] {
    &ALL
}

#[inline]
pub fn get(id: CommandId) -> &'static Command {
    ALL[usize::from(id.0)]
}

#[inline(always)]
pub fn find(name: &[u8]) -> Option<&'static Command> {
    let (names, wanted) = (Names::get(), Outline::of(name));
    for cell in wanted.probe() {
        let Some(named @ Named { command, .. }) = &names.cells[cell] else { break };
        if named.has(wanted)
            && (name.len() <= WHOLE_BYTES
                || name.eq_ignore_ascii_case(command.spec.name.as_bytes()))
        {
            return Some(command);
        }
    }
    names.find_renamed(name)
}

/// The command or subcommand that a request names. An unknown subcommand gives its parent.
#[inline(always)]
pub fn find_for(request: Args) -> Option<&'static Command> {
    find(request.get(0)?).map(|command| descend(command, request))
}

/// Likewise for a request from the AOF or a master, where a renamed command may have either name.
/// Redis puts an underscore before the commands of search there.
pub fn find_logged(request: Args) -> Option<&'static Command> {
    find_for(request).or_else(|| {
        let (mut name, mut renamed) = (request.get(0)?, Names::get().renamed.iter());
        if name.get(..4).is_some_and(|start| start.eq_ignore_ascii_case(b"_FT.")) {
            name = &name[1..];
            if let Some(command) = find(name) {
                return Some(descend(command, request));
            }
        }
        let (_, command) =
            renamed.find(|(_, command)| name.eq_ignore_ascii_case(command.spec.name.as_bytes()))?;
        Some(descend(command, request))
    })
}

/// The name in the row of a running request's command. Its first word may be one from `rename-command`.
pub fn original_name(request: Args) -> &'static str {
    find_logged(request).map_or("", |command| &command.spec.name)
}

#[inline(always)]
fn descend(command: &'static Command, request: Args) -> &'static Command {
    if command.subcommands.is_empty() {
        return command;
    }
    request.get(1).and_then(|name| command.subcommand(name)).unwrap_or(command)
}

pub fn resolve(request: Args) -> Option<Resolution> {
    find_for(request).map(|command| with_keys(command, request))
}

pub fn resolve_logged(request: Args) -> Option<Resolution> {
    find_logged(request).map(|command| with_keys(command, request))
}

#[inline(always)]
fn with_keys(command: &Command, request: Args) -> Resolution {
    let keys = command.spec.keys.first().filter(|keys| !keys.flags.contains(KeyFlags::NOT_KEY));
    (command.id, keys.and_then(|keys| keys.locate(request)).unwrap_or_default())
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
            let name = words.split('|').next().unwrap().as_bytes();
            for (at, bit) in (0..name.len()).flat_map(|at| (0..8).map(move |bit| (at, bit))) {
                let mut other = name.to_vec();
                other[at] ^= 1 << bit;
                let found = find(&other).map(|found| found.spec.name.as_bytes());
                assert!(found.is_none_or(|found| found.eq_ignore_ascii_case(&other)), "{words}");
                assert!(found.is_some() || !other.eq_ignore_ascii_case(name), "{words}");
            }
            assert!(std::ptr::eq(get(command.id), command));
            assert!(
                command.spec.summary.ends_with('.') && !command.spec.since.is_empty(),
                "{words}"
            );
        }
    }

    #[test]
    fn a_master_may_send_every_command_that_writes() {
        use crate::spec::Flags;
        for Command { spec, .. } in all() {
            let is_for_admins = spec.flags.contains(Flags::WRITE | Flags::ADMIN);
            assert!(!is_for_admins || spec.flags.contains(Flags::FROM_MASTER), "{}", spec.name);
        }
    }
}
