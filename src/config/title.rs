//! The template of the title under which `ps` lists the process.

/// What a template can name between braces.
const VARIABLES: [&str; 7] =
    ["title", "listen-addr", "server-mode", "port", "tls-port", "unixsocket", "config-file"];

pub(super) fn is_valid(template: &[u8]) -> bool {
    expand(template, VARIABLES.map(String::from)).is_some_and(|title| !title.is_empty())
}

/// `values` are in the order of [`VARIABLES`]. `{{` stands for one brace.
pub(super) fn expand(mut template: &[u8], values: [String; VARIABLES.len()]) -> Option<Vec<u8>> {
    let mut title = Vec::new();
    loop {
        template = match template {
            [] => return Some(title.trim_ascii().into()),
            [b'{', byte @ b'{', rest @ ..] | [byte @ (..b'{' | b'|'..), rest @ ..] => {
                title.push(*byte);
                rest
            }
            [b'{', rest @ ..] => {
                let (name, rest) = rest.split_at(memchr::memchr(b'}', rest)?);
                let index = VARIABLES.iter().position(|known| known.as_bytes() == name)?;
                title.extend(values[index].bytes());
                &rest[1..]
            }
        };
    }
}
