//! One command as it is sent to both servers.

use std::fmt;

#[derive(Clone)]
pub struct Request {
    /// The name in the command table, such as `xgroup|create`.
    pub name: String,
    /// The words on the wire, the command's own included.
    pub words: Vec<String>,
    pub role: Role,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// After a different reply the datasets still agree.
    Read,
    Write,
    /// Looks at the dataset between generated commands.
    Audit,
    /// Brings the servers to the same state. Its reply is not compared.
    Upkeep,
}

impl Request {
    pub fn new(name: &str, args: &[impl AsRef<str>], role: Role) -> Self {
        let args = args.iter().map(|arg| arg.as_ref().to_owned());
        let words = name.split('|').map(str::to_uppercase).chain(args).collect();
        Self { name: name.to_owned(), words, role }
    }

    pub fn bare(name: &str, role: Role) -> Self {
        Self::new(name, &[""; 0], role)
    }

    pub fn args(&self) -> &[String] {
        &self.words[self.name.split('|').count()..]
    }

    pub fn has(&self, token: &str) -> bool {
        self.args().iter().any(|arg| arg.eq_ignore_ascii_case(token))
    }
}

/// As it would be typed into `redis-cli`.
impl fmt::Display for Request {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let words = self.words.iter().map(|word| {
            let is_plain = !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_graphic());
            if is_plain { word.clone() } else { format!("\"{}\"", word.as_bytes().escape_ascii()) }
        });
        out.write_str(&words.collect::<Vec<_>>().join(" "))
    }
}
