//! Builds a [`Config`] from files, standard input and flags, and says where a mistake is.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Display};
use std::io;
use std::path::{Path, PathBuf};

use super::syntax::{Arity, Cause, WRONG_ARGUMENT_COUNT, as_path};
use super::table::Directive;
use super::table::{Config, DIRECTIVES};
use super::{encoding, include, modules, sentinel};
use crate::base::file::describe;
use crate::base::words;

pub(super) const INCLUDE: &str = "include";

/// Why the server cannot start with this configuration.
#[derive(Debug)]
pub struct LoadError {
    /// Such as `/etc/redis.conf, line 3`.
    pub(super) place: String,
    line: Option<String>,
    pub(super) cause: Cause,
}

impl LoadError {
    pub fn new(place: impl Display, cause: impl Display) -> Self {
        Self { place: place.to_string(), line: None, cause: cause.to_string() }
    }
}

impl Display for LoadError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "*** FATAL CONFIG FILE ERROR ***\nIn {}:", self.place)?;
        if let Some(line) = &self.line {
            writeln!(f, ">>> '{line}'")?;
        }
        f.write_str(&self.cause)
    }
}

struct Line {
    place: String,
    text: Vec<u8>,
}

impl Line {
    fn error(&self, cause: impl Display) -> LoadError {
        // Invisible characters are spelled out, since they may well be the mistake.
        let mut shown = String::new();
        for char in
            String::from_utf8_lossy(&without_secret(self.text.trim_ascii())).chars().take(200)
        {
            match char {
                '"' | '\'' | '\\' | '\t' => shown.push(char),
                _ => shown.extend(char.escape_debug()),
            }
        }
        LoadError { line: Some(shown), ..LoadError::new(&self.place, cause) }
    }
}

/// Cuts the line off after the name of a secret directive: anywhere, since a flag that lacks its value
/// swallows the next, and at the start even if misspelled.
fn without_secret(line: &[u8]) -> Vec<u8> {
    let mut end = 0;
    for word in line.split(|byte| !byte.is_ascii_alphanumeric() && !b"-_".contains(byte)) {
        let name = &word[word.iter().take_while(|&&byte| byte == b'-').count()..];
        let meant = if end == 0 { nearest_name(name).map_or(name, str::as_bytes) } else { name };
        end += word.len() + 1;
        if end < line.len() && Directive::find(meant).is_some_and(|(found, _)| found.is_secret) {
            return [&line[..end - 1], b" (redacted)"].concat();
        }
    }
    line.into()
}

/// Applies lines in the order given, so that later ones win.
#[derive(Default)]
pub struct Reader {
    config: Config,
    /// For each directive that was set, the last line that did so.
    last_lines: BTreeMap<&'static str, Line>,
    /// The files that are being read, outermost first.
    open_files: Vec<PathBuf>,
    /// The indexes of the `sentinel` lines that stand in the config file proper.
    own_sentinel_lines: BTreeSet<usize>,
}

impl Reader {
    pub(super) fn starting_in(dir: PathBuf) -> Self {
        let config = Config::starting_in(dir);
        Self { config, ..Self::default() }
    }

    /// Gives it a Sentinel's defaults, so it must come before the first line.
    pub fn expect_sentinel(&mut self) {
        sentinel::set_defaults(&mut self.config);
    }

    /// Reads the config file proper, the one that `CONFIG REWRITE` writes to.
    pub fn read_file(&mut self, path: &Path) -> Result<(), LoadError> {
        let path: PathBuf = self.config.start_dir.join(path).components().collect();
        self.config.file = Some(path.clone());
        let text = self.fetch(&path).map_err(|cause| LoadError::new("the command line", cause))?;
        self.read_file_text(&path, &text)
    }

    /// Reads the content of a file; `source` names it in errors.
    pub fn read_text(&mut self, source: impl Display, text: &[u8]) -> Result<(), LoadError> {
        for (number, text) in (1_usize..).zip(encoding::decode(text).lines) {
            self.read_line(format!("{source}, line {number}"), text)?;
        }
        Ok(())
    }

    pub fn read_line(&mut self, place: String, text: Vec<u8>) -> Result<(), LoadError> {
        let line = Line { place, text };
        let words = split_line(&line.text).map_err(|cause| line.error(cause))?;
        let Some((name, arguments)) = words.split_first() else { return Ok(()) };
        if name.eq_ignore_ascii_case(INCLUDE.as_bytes()) {
            return self.include(&line, arguments);
        }
        let (directive, _) = Directive::find(name).ok_or_else(|| line.error(unknown(name)))?;
        let sentinel_lines = self.config.sentinel_lines.len();
        self.apply(directive, arguments).map_err(|cause| line.error(cause + hint(arguments)))?;
        if self.config.sentinel_lines.len() > sentinel_lines {
            if !self.config.is_sentinel {
                return Err(line.error("sentinel directive while not in sentinel mode"));
            }
            self.own_sentinel_lines.extend((self.open_files.len() == 1).then_some(sentinel_lines));
        }
        if str::from_utf8(&line.text).is_err() {
            // A password in a legacy code page will not match what a client sends.
            let warning =
                format!("In {}: the value is not UTF-8, and is taken byte for byte", line.place);
            self.config.reader_warnings.push(warning);
        }
        self.last_lines.insert(directive.name, line);
        Ok(())
    }

    /// Only now is a missing feature an error, since a flag may have turned it off again.
    pub fn finish(mut self) -> Result<Config, LoadError> {
        for directive in DIRECTIVES {
            if let Some(line) = self.last_lines.get(directive.name) {
                directive.check_supported(&self.config).map_err(|cause| line.error(cause))?;
            }
        }
        if self.config.is_sentinel {
            sentinel::finish(&mut self.config, &self.own_sentinel_lines);
        }
        Ok(self.config)
    }

    pub(super) fn read_file_text(&mut self, path: &Path, text: &[u8]) -> Result<(), LoadError> {
        self.open_files.push(identity(path));
        self.read_text(path.display(), text)?;
        self.open_files.pop();
        Ok(())
    }

    fn apply(&mut self, directive: &Directive, arguments: &[Vec<u8>]) -> Result<(), Cause> {
        let arity = directive.access.arity;
        let arguments = match arguments {
            // A list may come quoted as a whole, as in `--save "60 1"`.
            [list] if arity != Arity::One => split_words(list)?,
            _ => arguments.to_vec(),
        };
        let adds_to_earlier = arity == Arity::Cumulative
            && self.last_lines.contains_key(directive.name)
            && !arguments.is_empty();
        let earlier = if adds_to_earlier { directive.show(&self.config) } else { Vec::new() };
        let mut words = if earlier.is_empty() { Vec::new() } else { directive.words_of(&earlier) };
        words.extend(arguments.iter().map(Vec::as_slice));
        if directive.is_file_only && !directive.is_statement() {
            // Such a line leaves no value behind, and no later line can take it back.
            let mut scratch = self.config.clone();
            directive.set_words(&mut scratch, &words)?;
            return directive.check_supported(&scratch);
        }
        directive.set_words(&mut self.config, &words)?;
        if directive.name == "loadmodule" {
            self.apply_module_arguments(&arguments)
        } else {
            Ok(())
        }
    }

    /// A line of the directive itself wins wherever it stands, so that `CONFIG REWRITE` can overrule an argument.
    fn apply_module_arguments(&mut self, line: &[Vec<u8>]) -> Result<(), Cause> {
        for (name, value) in modules::settings(line)? {
            let (directive, _) =
                Directive::find(name.as_bytes()).ok_or_else(|| unknown(name.as_bytes()))?;
            if !self.last_lines.contains_key(directive.name) {
                directive
                    .set(&mut self.config, &value)
                    .map_err(|cause| format!("{name}: {cause}"))?;
            }
        }
        Ok(())
    }

    fn include(&mut self, line: &Line, arguments: &[Vec<u8>]) -> Result<(), LoadError> {
        let [pattern] = arguments else { return Err(line.error(WRONG_ARGUMENT_COUNT)) };
        let pattern = as_path(pattern);
        let paths = include::expand(&self.config.dir, pattern);
        for path in paths.map_err(|error| line.error(cannot_open(pattern, &error)))? {
            if self.open_files.contains(&identity(&path)) {
                return Err(line.error(format!("'{}' includes itself", path.display())));
            }
            let text = self.fetch(&path).map_err(|cause| line.error(cause))?;
            self.read_file_text(&path, &text)?;
        }
        Ok(())
    }

    fn fetch(&mut self, path: &Path) -> Result<Vec<u8>, Cause> {
        if path.read_dir().is_ok_and(|mut entries| entries.next().is_none()) {
            self.config.reader_warnings.push(format!(
                "The config file '{}' is an empty directory, and counts as an empty file. Docker \
                 makes one when the source of a bind mount is missing.",
                path.display()
            ));
            return Ok(Vec::new());
        }
        std::fs::read(path).map_err(|error| cannot_open(path, &error))
    }
}

/// The words of a line; none for a comment.
pub(super) fn split_line(line: &[u8]) -> Result<Vec<Vec<u8>>, Cause> {
    if line.contains(&0) {
        Err("Zero byte in configuration line. Save the file as UTF-8 or UTF-16.".into())
    } else if line.trim_ascii_start().starts_with(b"#") {
        Ok(Vec::new())
    } else {
        split_words(line)
    }
}

fn split_words(text: &[u8]) -> Result<Vec<Vec<u8>>, Cause> {
    words::split(text).map_err(|_| "Unbalanced quotes in configuration line".into())
}

/// The same for every path to a file. A pipe has no canonical path.
fn identity(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.into())
}

fn cannot_open(path: &Path, error: &io::Error) -> Cause {
    format!("Fatal error, can't open config file '{}': {}", path.display(), describe(error))
}

fn unknown(name: &[u8]) -> Cause {
    let mut cause = String::from("Bad directive or wrong number of arguments");
    if let Some(nearest) = nearest_name(name) {
        cause += &format!(". Did you mean '{nearest}'?");
    }
    cause
}

fn nearest_name(spelling: &[u8]) -> Option<&'static str> {
    // Of `port=6379` or `port:`, only the name counts.
    let spelling = String::from_utf8_lossy(&spelling[..spelling.len().min(64)]).to_lowercase();
    let spelling = spelling.split(['=', ':', '\u{a0}']).next()?;
    let names = DIRECTIVES.iter().flat_map(Directive::names).chain([INCLUDE]);
    let (edits, name) = names.map(|name| (strsim::osa_distance(spelling, name), name)).min()?;
    (edits <= name.len() / 3).then_some(name)
}

/// Points out a habit from other config formats.
fn hint(arguments: &[Vec<u8>]) -> &'static str {
    match arguments {
        [first, _, ..] if first == b"=" => " (write the value without '=')",
        [_, later @ ..] if later.iter().any(|word| word.starts_with(b"#")) => {
            " (a comment needs a line of its own)"
        }
        _ => "",
    }
}
