//! Reads bytes as choices, and makes requests of them by the syntax in the command table.

use std::sync::LazyLock;

use super::guard::{DIRECTIVES, LIBRARY, SCRIPTS};
use crate::commands::{self, Command};
use crate::spec::{Argument, Flags, Shape};

pub type Words = Vec<Vec<u8>>;

const KEYS: &str = "text number long list deque ints set members hash fields zset tree places sparse dense \
    stream new";
const SMALL: &str = "1 0 2 -1 3 -2 5 10 100 1000";
const EXTREME: &str = "9223372036854775807 -9223372036854775808 9223372036854775806 -9223372036854775807 \
    4611686018427387904 -4611686018427387903 9223372036854775 18446744073709551615 4294967295 4294967296 \
    2147483647 2147483648 -2147483648 70368744177663 9999999999999 65535 524287 4096 127 -129";
const FLOATS: &str = "1.5 -0 inf -inf +inf nan 1e308 -1e308 5e-324 1e4932 1e-4950 0x1p3 (1 (0 (inf 13.4 52.5 \
    180 -180 85.05112878 -85.05112878 20037726 1e17";
const IDS: &str = "0 1-1 2-0 3 3-1 10-0 11-0 * 10-* - + $ > (1-1 (0-0 0-1 18446744073709551615-* \
    18446744073709551615-18446744073709551615 (18446744073709551615-18446744073709551615 \
    1-18446744073709551615 9223372036854775808";
const NAMES: &str = "a b c d e 1 2 g  default";
const BOUNDS: &str = "- + [a (a [c (z [ ( 0 1 -1 (1 -inf +inf 100";
const PATTERNS: &str = "* a* ? [a-c] # nosort hash->a *->a t*t __key*";
const ENCODINGS: &str = "u8 i8 i64 u63 u1 i1 i63 u64 i0";
const SETTINGS: &str =
    "KEA yes allkeys-lfu allkeys-lru volatile-ttl allkeys-random 0 1 -1 -5 128 2147483647";

/// The commands that only describe the server come once, and the others several times.
static COMMANDS: LazyLock<Vec<(&Command, Vec<Argument>)>> = LazyLock::new(|| {
    let weight = |command: &Command| match command.spec.group.name {
        _ if !command.subcommands.is_empty() || command.spec.own_name() == "help" => 0,
        "cluster" => 0,
        _ if command.spec.flags.intersects(Flags::WRITE | Flags::READONLY) => 3,
        _ => 1,
    };
    let all = commands::all().iter().flat_map(|&command| vec![command; weight(command)]);
    all.map(|command| (command, command.spec.arguments())).collect()
});

/// Once the bytes have run out, each choice is the first.
pub struct Choices<'a>(pub &'a [u8]);

impl Choices<'_> {
    pub fn below(&mut self, bound: usize) -> usize {
        let bytes = self.take(if bound > 256 { 2 } else { 1 });
        bytes.iter().fold(0, |number, &byte| number << 8 | usize::from(byte)) % bound
    }

    fn take(&mut self, len: usize) -> &[u8] {
        self.0.split_off(..len.min(self.0.len())).unwrap_or_default()
    }

    fn word_of(&mut self, words: &str) -> Vec<u8> {
        let index = self.below(words.split(' ').count());
        words.split(' ').nth(index).unwrap_or_default().into()
    }

    pub fn key(&mut self, group: &str) -> Vec<u8> {
        let fitting = match group {
            "string" | "bitmap" => "text number long sparse new",
            "list" => "list deque",
            "set" => "ints set members",
            "hash" => "hash fields",
            "sorted-set" => "zset tree",
            "geo" => "places tree",
            "hyperloglog" => "sparse dense",
            "stream" => "stream",
            _ => KEYS,
        };
        let is_any = self.below(8) == 7;
        self.word_of(if is_any { KEYS } else { fitting })
    }

    pub fn request(&mut self) -> Words {
        let (command, arguments) = &COMMANDS[self.below(COMMANDS.len())];
        let mut words: Words = command.spec.name.split('|').map(Vec::from).collect();
        self.add_all(arguments, command.spec.group.name, &mut words);
        match self.below(32) {
            30 if words.len() > 1 => _ = words.remove(1 + self.below(words.len() - 1)),
            31 => words.push(words[self.below(words.len())].clone()),
            _ => {}
        }
        words
    }

    fn add_all(&mut self, arguments: &[Argument], group: &str, words: &mut Words) {
        // A count and the lists that it is about mostly agree.
        let repeats = [1, 1, 2, 3][self.below(4)];
        for argument in arguments {
            self.add(argument, group, repeats, words);
        }
    }

    fn add(&mut self, argument: &Argument, group: &str, repeats: usize, words: &mut Words) {
        if argument.optional && self.below(2) == 0 {
            return;
        }
        for round in 0..if argument.multiple { repeats } else { 1 } {
            let token = argument.token.filter(|_| round == 0 || argument.multiple_token);
            words.extend(token.map(|token| token.trim_matches('"').into()));
            match &argument.shape {
                Shape::Token => {}
                Shape::Value("key") => words.push(self.key(group)),
                Shape::Value(_) if argument.name.starts_with("num") && self.below(8) < 7 => {
                    words.push(repeats.to_string().into());
                }
                Shape::Value(kind) => words.push(self.value(kind, &argument.name, group)),
                Shape::OneOf(all) => {
                    let chosen = &all[self.below(all.len())];
                    self.add(chosen, group, repeats, words);
                }
                Shape::Block(all) => self.add_all(all, group, words),
            }
        }
    }

    fn value(&mut self, kind: &str, name: &str, group: &str) -> Vec<u8> {
        let manner = self.below(32);
        let pool = match (kind, name) {
            _ if manner == 31 => {
                let len = self.below(24);
                return self.take(len).into();
            }
            _ if manner == 30 => return vec![b'7'; [20, 65, 128, 4096, 4097, 9000][self.below(6)]],
            _ if manner == 29 => EXTREME,
            _ if manner == 28 => FLOATS,
            (_, "script") => return SCRIPTS[self.below(SCRIPTS.len())].into(),
            (_, "function-code") => return LIBRARY.into(),
            (_, "parameter") => return DIRECTIVES[self.below(DIRECTIVES.len())].into(),
            (_, "value") if group == "server" => SETTINGS,
            (_, "function") => "call",
            (_, "group") => "g g g a",
            (_, "encoding") => ENCODINGS,
            (_, "offset") if manner == 27 => "#1 #65535 #9223372036854775807 #144115188075855872",
            ("pattern", _) => PATTERNS,
            ("double", _) if manner >= 12 => FLOATS,
            ("string", "min" | "max" | "start" | "stop") if group == "sorted-set" => BOUNDS,
            ("string", "start" | "end" | "threshold") if group == "stream" => IDS,
            ("string", _) if group == "stream" && name.ends_with("id") => IDS,
            ("string", _) if manner < 20 && !matches!(name, "offset" | "cursor") => NAMES,
            ("integer" | "unix-time", _) if manner >= 18 => EXTREME,
            _ => SMALL,
        };
        self.word_of(pool)
    }
}
