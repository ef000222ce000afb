//! Reads the line that describes a command's arguments.

use std::iter::Peekable;

/// One argument, read from this notation:
///
/// | notation | meaning |
/// | --- | --- |
/// | `name`, `name:key`, `name:int`, `name:float`, `name:time`, `name:pattern` | a value; `key` and `pattern` imply their type |
/// | `TOKEN`, `TOKEN name`, `TOKEN <...>` | a fixed word, alone or before its argument |
/// | `[a b]`, `<a b>`, `a \| b` | optional; grouped; either |
/// | `a...`, `[TOKEN a]...` | repeated; repeated with its token |
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Argument {
    pub name: String,
    pub shape: Shape,
    pub token: Option<&'static str>,
    pub optional: bool,
    pub multiple: bool,
    pub multiple_token: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Shape {
    /// With the name that `COMMAND DOCS` has for its type.
    Value(&'static str),
    Token,
    OneOf(Vec<Argument>),
    Block(Vec<Argument>),
}

const TYPES: [(&str, &str); 5] = [
    (":key", "key"),
    (":int", "integer"),
    (":float", "double"),
    (":time", "unix-time"),
    (":pattern", "pattern"),
];

pub fn without_types(syntax: &str) -> String {
    TYPES.iter().fold(syntax.into(), |syntax, (suffix, _)| syntax.replace(suffix, ""))
}

pub fn parse(mut syntax: &'static str) -> Vec<Argument> {
    let symbols = std::iter::from_fn(move || {
        syntax = syntax.trim_start();
        let len = match syntax.find([' ', '[', ']', '<', '>', '|', '.']) {
            Some(0) if syntax.starts_with("...") => 3,
            Some(len) => len.max(1),
            None => syntax.len(),
        };
        let symbol;
        (symbol, syntax) = syntax.split_at(len);
        (len > 0).then_some(symbol)
    });
    sequence(&mut symbols.peekable())
}

fn sequence(symbols: &mut Peekable<impl Iterator<Item = &'static str>>) -> Vec<Argument> {
    std::iter::from_fn(|| argument(symbols)).collect()
}

fn argument(symbols: &mut Peekable<impl Iterator<Item = &'static str>>) -> Option<Argument> {
    let symbol = symbols.next_if(|symbol| !matches!(*symbol, "]" | ">" | "|"))?;
    let mut argument = match symbol {
        "[" => Argument { optional: true, ..group(symbols) },
        "<" => group(symbols),
        _ if is_value(symbol) => value(symbol),
        token if symbols.peek().is_some_and(|&next| next == "<" || is_value(next)) => {
            Argument { token: Some(token), ..self::argument(symbols)? }
        }
        token => Argument { token: Some(token), ..Argument::new(token_name(token), Shape::Token) },
    };
    if symbols.next_if_eq(&"...").is_some() {
        argument.multiple = true;
        argument.multiple_token = argument.token.is_some();
    }
    Some(argument)
}

/// Reads up to and including the closing bracket.
fn group(symbols: &mut Peekable<impl Iterator<Item = &'static str>>) -> Argument {
    let mut choices = vec![combine(sequence(symbols), Shape::Block, "-")];
    while symbols.next() == Some("|") {
        choices.push(combine(sequence(symbols), Shape::Block, "-"));
    }
    combine(choices, Shape::OneOf, "-or-")
}

fn combine(parts: Vec<Argument>, shape: fn(Vec<Argument>) -> Shape, joint: &str) -> Argument {
    match <[Argument; 1]>::try_from(parts) {
        Ok([only]) => only,
        Err(parts) => {
            let names: Vec<&str> = parts.iter().map(|part| part.name.as_str()).collect();
            Argument::new(names.join(joint), shape(parts))
        }
    }
}

fn is_value(symbol: &str) -> bool {
    symbol.starts_with(|first: char| first.is_ascii_lowercase())
}

fn value(symbol: &'static str) -> Argument {
    let typed = TYPES.iter().find_map(|&(suffix, kind)| {
        let implied = (symbol == kind).then_some(symbol);
        Some((symbol.strip_suffix(suffix).or(implied)?, kind))
    });
    let (name, kind) = typed.unwrap_or((symbol, "string"));
    Argument::new(name.into(), Shape::Value(kind))
}

fn token_name(token: &str) -> String {
    match token {
        "=" => "equal".into(),
        "~" => "approximately".into(),
        "*" => "auto".into(),
        "$" => "newest".into(),
        "\"\"" => "empty-string".into(),
        _ => token.to_lowercase(),
    }
}

impl Argument {
    fn new(name: String, shape: Shape) -> Self {
        Self { name, shape, token: None, optional: false, multiple: false, multiple_token: false }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tokens_groups_and_repeats_are_told_apart() {
        let parsed = parse("key [GET pattern]... [WEIGHTS weight:int...] [NX | EX s] <a b>...");
        let [key, get, weights, choice, pairs] = &parsed[..] else { panic!("{parsed:?}") };
        assert_eq!((&key.shape, key.optional), (&Shape::Value("key"), false));
        assert_eq!((get.token, get.optional, get.multiple_token), (Some("GET"), true, true));
        assert_eq!((weights.multiple, weights.multiple_token), (true, false));
        assert_eq!((&*weights.name, &weights.shape), ("weight", &Shape::Value("integer")));
        assert!(matches!(&choice.shape, Shape::OneOf(all) if all[0].shape == Shape::Token));
        assert!(matches!(&pairs.shape, Shape::Block(all) if all.len() == 2 && pairs.multiple));
    }
}
