//! What a row of the table says about a directive, and the macro that builds the table.

use super::syntax::{Arity, Cause, WRONG_ARGUMENT_COUNT};

/// How much of a directive Spindle honours.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    Works,
    /// It only tunes Redis's insides, or a feature that Redis itself has dropped.
    NoEffect,
    NotBuilt {
        feature: &'static str,
    },
}

/// The functions that tie a directive to its syntax and to its place in a `Config`.
pub struct Access<Config> {
    pub arity: Arity,
    pub parse: fn(&mut Config, &[&[u8]]) -> Result<(), Cause>,
    pub show: fn(&Config) -> Vec<u8>,
}

/// `Config` is the struct that [`directives!`] declares along with the rows.
pub struct Directive<Config> {
    pub name: &'static str,
    pub alias: Option<&'static str>,
    /// As `CONFIG GET` shows it; `None` if it depends on where the server starts.
    pub default: Option<&'static str>,
    /// A variable of the environment that, set to `no`, makes that the default.
    default_variable: Option<&'static str>,
    pub standing: Standing,
    pub is_refused: bool,
    pub is_secret: bool,
    pub is_fixed: bool,
    pub is_protected: bool,
    pub is_hidden: bool,
    pub is_file_only: bool,
    pub access: Access<Config>,
}

/// The options that a row may end with.
impl<Config> Directive<Config> {
    /// Another name: an older one, or Valkey's.
    pub const fn alias(self, name: &'static str) -> Self {
        Self { alias: Some(name), ..self }
    }

    /// It cannot change at run time.
    pub const fn fixed(self) -> Self {
        Self { is_fixed: true, ..self }
    }

    /// Changing it at run time takes `enable-protected-configs`.
    pub const fn protected(self) -> Self {
        Self { is_protected: true, ..self }
    }

    /// `CONFIG GET` shows it only when asked by name, as in Redis and Valkey.
    pub const fn hidden(self) -> Self {
        Self { is_hidden: true, ..self }
    }

    /// Each line is a statement of its own, unknown to `CONFIG`.
    pub const fn file_only(self) -> Self {
        Self { is_file_only: true, ..self }
    }

    /// Ignoring it would endanger data or access, so only the default is accepted.
    pub const fn refused(self) -> Self {
        Self { is_refused: true, ..self }
    }

    /// No error or log may repeat its value.
    pub const fn secret(self) -> Self {
        Self { is_secret: true, ..self }
    }

    /// Its default is the directory that the server starts in.
    pub const fn defaults_to_start_dir(self) -> Self {
        Self { default: None, ..self }
    }

    /// Its default is `no` where this variable of the environment says so.
    pub const fn default_variable(self, name: &'static str) -> Self {
        Self { default_variable: Some(name), ..self }
    }
}

impl<Config> Directive<Config> {
    pub const fn new(
        name: &'static str,
        default: &'static str,
        standing: Standing,
        access: Access<Config>,
    ) -> Self {
        Self {
            name,
            alias: None,
            default: Some(default),
            default_variable: None,
            standing,
            is_refused: false,
            is_secret: false,
            is_fixed: false,
            is_protected: false,
            is_hidden: false,
            is_file_only: false,
            access,
        }
    }

    /// Whether each of its lines adds an item to a list in the `Config`.
    pub fn is_statement(&self) -> bool {
        self.is_file_only && self.standing == Standing::Works
    }

    pub fn names(&self) -> impl Iterator<Item = &'static str> {
        [Some(self.name), self.alias].into_iter().flatten()
    }

    /// The value as `CONFIG GET` shows it.
    pub fn show(&self, config: &Config) -> Vec<u8> {
        (self.access.show)(config)
    }

    /// The words that a value stands for, when it comes in one piece as with `CONFIG SET`.
    pub fn words_of<'a>(&self, value: &'a [u8]) -> Vec<&'a [u8]> {
        match self.access.arity {
            Arity::One => vec![value],
            Arity::Many | Arity::Cumulative => value.split(|&byte| byte == b' ').collect(),
        }
    }

    pub fn set(&self, config: &mut Config, value: &[u8]) -> Result<(), Cause> {
        self.set_words(config, &self.words_of(value))
    }

    pub fn set_words(&self, config: &mut Config, words: &[&[u8]]) -> Result<(), Cause> {
        match (self.access.arity, words) {
            (Arity::One, [_]) => (self.access.parse)(config, words),
            (Arity::One, _) => Err(WRONG_ARGUMENT_COUNT.into()),
            // One empty word is how an empty list is written.
            (_, [[]]) => (self.access.parse)(config, &[]),
            _ => (self.access.parse)(config, words),
        }
    }

    pub fn default_here(&self) -> Option<&'static str> {
        let variable = self.default_variable.and_then(std::env::var_os);
        if variable.is_some_and(|value| value == "no") { Some("no") } else { self.default }
    }

    pub fn is_default(&self, config: &Config) -> bool {
        self.default_here().is_some_and(|default| self.show(config) == default.as_bytes())
    }

    /// Refuses a value that relies on a missing feature.
    pub fn check_supported(&self, config: &Config) -> Result<(), Cause> {
        let Standing::NotBuilt { feature } = self.standing else { return Ok(()) };
        if !self.is_refused || self.is_default(config) {
            return Ok(());
        }
        let name = self.name;
        Err(format!("Spindle does not support {feature}, and ignoring '{name}' would not be safe"))
    }
}

/// Declares `Config` and `DIRECTIVES` from one list of rows.
///
/// A row is `"name", syntax, "default"` and then options, which are methods of [`Directive`].
/// Under `fields` it starts with the field that holds its value. Under a [`Standing`] it has
/// none, and the value is kept as text.
macro_rules! directives {
    (
        fields {$(
            $(#[$doc:meta])*
            $field:ident: $type:ty = $name:literal, $syntax:expr, $default:literal
            $(, $option:ident $(($argument:expr))?)*;
        )*}
        $($standing:expr => {$(
            $text_name:literal, $text_syntax:expr, $text_default:literal
            $(, $text_option:ident $(($text_argument:expr))?)*;
        )*})*
    ) => {
        #[derive(Clone, Debug, PartialEq)]
        pub struct Config {
            $($(#[$doc])* pub $field: $type,)*
            /// The absolute path of the config file.
            pub file: Option<PathBuf>,
            /// Whether the program was called by a name such as `valkey-server`.
            pub is_named_valkey: bool,
            /// Whether it runs as a Sentinel, by `--sentinel` or a name such as `redis-sentinel`.
            pub is_sentinel: bool,
            /// The values of the directives that have no field, by name.
            pub(super) texts: BTreeMap<&'static str, Vec<u8>>,
            /// Where the relative paths of the config file start from.
            pub(super) start_dir: PathBuf,
            pub(super) reader_warnings: Vec<String>,
        }

        impl Config {
            pub(super) fn blank() -> Self {
                Self {
                    $($field: Default::default(),)*
                    file: None,
                    is_named_valkey: false,
                    is_sentinel: false,
                    texts: BTreeMap::new(),
                    start_dir: PathBuf::new(),
                    reader_warnings: Vec::new(),
                }
            }
        }

        pub(super) static DIRECTIVES: &[Directive] = &[
            $(Directive::new($name, $default, Standing::Works, Access {
                arity: arity_of(&$syntax),
                parse: |config, words| $syntax.parse(words, &mut config.$field),
                show: |config| $syntax.show(&config.$field),
            })$(.$option($($argument)?))*,)*
            $($(Directive::new($text_name, $text_default, $standing, Access {
                arity: arity_of(&$text_syntax),
                parse: |config, words| {
                    config.texts.insert($text_name, $text_syntax.normalize(words)?);
                    Ok(())
                },
                show: |config| config.texts[$text_name].clone(),
            })$(.$text_option($($text_argument)?))*,)*)*
        ];
    };
}
pub(super) use directives;
