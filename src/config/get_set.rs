//! `CONFIG GET` and `CONFIG SET`.

use std::fmt::{self, Display};

use super::table::{Config, DIRECTIVES, Directive};
use crate::base::glob;

impl Config {
    /// `CONFIG GET`: the names that match any of the patterns, with their values.
    pub fn get(&self, patterns: &[&[u8]]) -> Vec<(&'static str, Vec<u8>)> {
        if let [spelling] = patterns
            && !glob::has_wildcard(spelling)
        {
            let found = Directive::find(spelling).filter(|(directive, _)| !directive.is_file_only);
            return Vec::from_iter(found.map(|(directive, name)| (name, directive.show(self))));
        }
        let mut found = Vec::new();
        for directive in DIRECTIVES.iter().filter(|directive| !directive.is_file_only) {
            for name in directive.names() {
                let is_asked_for = |pattern: &&[u8]| {
                    pattern.eq_ignore_ascii_case(name.as_bytes())
                        || !directive.is_hidden
                            && glob::matches_ignoring_case(pattern, name.as_bytes())
                };
                if patterns.iter().any(is_asked_for) {
                    found.push((name, directive.show(self)));
                }
            }
        }
        found
    }

    /// `CONFIG SET`: a copy with all of the changes. Every name is checked before any value.
    pub fn with_changes(
        &self,
        pairs: &[(&[u8], &[u8])],
        protected_allowed: bool,
    ) -> Result<Config, SetError> {
        let mut changes: Vec<(&Directive, &str, &[u8])> = Vec::new();
        for &(spelling, value) in pairs {
            let spelled = || String::from_utf8_lossy(spelling).into_owned();
            let (directive, name) = Directive::find(spelling)
                .filter(|(directive, _)| !directive.is_file_only)
                .ok_or_else(|| SetError::Unknown { name: spelled() })?;
            if directive.is_fixed {
                return Err(SetError::Fixed { name: spelled() });
            }
            let cause = if directive.is_protected && !protected_allowed {
                "can't set protected config"
            } else if changes.iter().any(|&(_, earlier, _)| earlier == name) {
                "duplicate parameter"
            } else {
                changes.push((directive, name, value));
                continue;
            };
            return Err(SetError::not_applied(&spelled(), cause));
        }
        let mut changed = self.clone();
        for (directive, name, value) in changes {
            let outcome = directive.set(&mut changed, value);
            outcome
                .and_then(|()| directive.check_supported(&changed))
                .map_err(|cause| SetError::not_applied(name, cause))?;
        }
        Ok(changed)
    }
}

/// Why `CONFIG SET` changed nothing. It displays as Redis's error, without the `ERR`.
#[derive(Debug, PartialEq, Eq)]
pub enum SetError {
    Unknown { name: String },
    Fixed { name: String },
    NotApplied { name: String, cause: String },
}

impl SetError {
    pub fn not_applied(name: &str, cause: impl Display) -> Self {
        Self::NotApplied { name: name.into(), cause: cause.to_string() }
    }
}

impl Display for SetError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Unknown { name } => {
                write!(f, "Unknown option or number of arguments for CONFIG SET - '{name}'")
            }
            Self::Fixed { name } => Self::not_applied(name, "can't set immutable config").fmt(f),
            Self::NotApplied { name, cause } => {
                write!(f, "CONFIG SET failed (possibly related to argument '{name}') - {cause}")
            }
        }
    }
}
