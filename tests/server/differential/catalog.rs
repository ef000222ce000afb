//! The commands that a server says it has, with their syntax, less those that cannot be compared.

use crate::harness::{Client, Frame};

const EXCLUDED_COMMANDS: &[&str] = &[
    // They involve other servers.
    "migrate",
    "wait",
    "waitaof",
    // The payload carries the writer's format version and encodings.
    "dump",
    "restore",
    "restore-asking",
    // They show Redis's insides.
    "object|freq",
    "object|idletime",
    "object|refcount",
    "arinfo",
    "pfdebug",
    "pfselftest",
    // Each server has its own prose.
    "object|help",
    "xgroup|help",
    "xinfo|help",
];

#[rustfmt::skip]
const EXCLUDED_OPTIONS: &[&str] = &[
    // XADD would take the id from the clock.
    "*",
    // How much an approximate trim removes depends on the layout of the stream's nodes.
    "~",
    // A geo search may return any of its matches.
    "ANY",
];

pub struct Command {
    /// In lower case, such as `get` or `xgroup|create`.
    pub name: String,
    pub group: String,
    pub args: Vec<Arg>,
    pub is_read_only: bool,
    pub may_block: bool,
}

pub struct Arg {
    pub name: String,
    pub token: Option<String>,
    pub kind: Kind,
    pub is_optional: bool,
    pub is_multiple: bool,
    pub repeats_token: bool,
}

pub enum Kind {
    Key,
    /// A number or a text. Its name says which, more exactly than its declared type.
    Value,
    PureToken,
    OneOf(Vec<Arg>),
    Block(Vec<Arg>),
}

pub fn load(client: &mut Client, options_peer_lacks: &[&str]) -> Vec<Command> {
    let docs = client.call("COMMAND DOCS");
    let mut commands = Vec::new();
    for (name, doc) in leaf_commands(&docs) {
        if EXCLUDED_COMMANDS.contains(&name.as_str()) {
            continue;
        }
        let prefix = format!("{name}:");
        let lacked =
            options_peer_lacks.iter().map(|option| option.strip_prefix(&prefix).unwrap_or(option));
        let excluded_options: Vec<_> = lacked.chain(EXCLUDED_OPTIONS.iter().copied()).collect();
        let flags = client.call(&format!("COMMAND INFO {name}")).items()[0].items()[2].texts();
        commands.push(Command {
            name,
            group: doc.field("group").expect("every command has a group").text(),
            args: parse_args(doc, &excluded_options),
            is_read_only: flags.iter().any(|flag| flag == "readonly"),
            may_block: flags.iter().any(|flag| flag == "blocking"),
        });
    }
    // A seed must mean the same commands whatever order the server lists them in.
    commands.sort_by(|left, right| left.name.cmp(&right.name));
    commands
}

fn leaf_commands(docs: &Frame) -> Vec<(String, &Frame)> {
    let leaves = docs.items().chunks(2).flat_map(|pair| match pair[1].field("subcommands") {
        Some(subcommands) => leaf_commands(subcommands),
        None => vec![(pair[0].text(), &pair[1])],
    });
    leaves.collect()
}

fn parse_args(parent: &Frame, excluded_options: &[&str]) -> Vec<Arg> {
    let docs = parent.field("arguments").map_or(&[][..], Frame::items);
    docs.iter()
        .filter(|doc| first_token(doc).is_none_or(|token| !excluded_options.contains(&&*token)))
        .map(|doc| parse_arg(doc, excluded_options))
        .filter(|arg| !matches!(&arg.kind, Kind::OneOf(choices) if choices.is_empty()))
        .collect()
}

/// The token by which an argument, or a block that must begin with one, is known.
fn first_token(doc: &Frame) -> Option<String> {
    let first_part =
        || doc.field("arguments")?.items().first().filter(|part| part.field("flags").is_none());
    let is_block = doc.field("type").is_some_and(|kind| kind.text() == "block");
    doc.field("token").map(Frame::text).or_else(|| first_token(first_part().filter(|_| is_block)?))
}

fn parse_arg(doc: &Frame, excluded_options: &[&str]) -> Arg {
    let flags = doc.field("flags").map(Frame::texts).unwrap_or_default();
    let has_flag = |name| flags.iter().any(|flag| flag == name);
    Arg {
        name: doc.field("name").expect("every argument has a name").text().to_lowercase(),
        token: doc.field("token").map(Frame::text),
        kind: match doc.field("type").expect("every argument has a type").text().as_str() {
            "key" => Kind::Key,
            "integer" | "double" | "string" | "pattern" | "unix-time" => Kind::Value,
            "pure-token" => Kind::PureToken,
            "oneof" => Kind::OneOf(parse_args(doc, excluded_options)),
            "block" => Kind::Block(parse_args(doc, excluded_options)),
            other => panic!("unknown argument type `{other}`"),
        },
        is_optional: has_flag("optional"),
        is_multiple: has_flag("multiple"),
        repeats_token: has_flag("multiple_token"),
    }
}
