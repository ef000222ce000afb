//! How a config differs from the defaults, as lines of a config file that are safe to show.

use super::directive::Standing;
use super::rewrite::{format_line, format_words};
use super::sentinel;
use super::table::Directive;
use super::table::{Config, DIRECTIVES};

const REDACTED: &[u8] = b" (redacted)";
const NO_EFFECT_HEADING: &[u8] = b"# These have no effect in Spindle:";

impl Config {
    /// In the order of the table, so the same settings give the same lines however they were written.
    pub fn summary(&self) -> Vec<Vec<u8>> {
        let mut defaults = Self::starting_in(self.start_dir.clone());
        if self.is_sentinel {
            sentinel::set_defaults(&mut defaults);
        }
        let (working, idle): (Vec<_>, Vec<_>) = DIRECTIVES
            .iter()
            .filter(|directive| !directive.is_file_only)
            .filter(|directive| directive.show(self) != directive.show(&defaults))
            .partition(|directive| directive.standing == Standing::Works);
        let line_of = |directive: &Directive| match directive.is_secret {
            true => [directive.name.as_bytes(), REDACTED].concat(),
            false => format_line(directive, &directive.show(self)),
        };
        // Only the first word of a statement is no secret: the name of the user, or of the command.
        let users = self.users.iter().map(|words| format_words("user", &words[..1], true));
        let renames =
            self.renames.iter().map(|names| format_words("rename-command", &names[..1], true));

        let mut lines: Vec<_> = working.into_iter().map(line_of).collect();
        lines.extend(users.chain(renames).map(|line| [&line, REDACTED].concat()));
        lines.extend(self.sentinel_lines.iter().map(|words| {
            let option = words[0].to_ascii_lowercase();
            match option.ends_with(b"-pass") || option == b"rename-command" {
                true => {
                    [&format_words("sentinel", &words[..words.len() - 1], true), REDACTED].concat()
                }
                false => format_words("sentinel", words, true),
            }
        }));
        lines.extend((!idle.is_empty()).then(|| NO_EFFECT_HEADING.into()));
        lines.extend(idle.into_iter().map(line_of));
        lines
    }
}
