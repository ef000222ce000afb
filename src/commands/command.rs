//! One row of the command table, and the way to write it.

use super::context::{CommandResult, Ctx, Outcome};
use super::errors;
use super::secrets::Secrets;
use crate::base::ids::CommandId;
use crate::resp::Args;
use crate::spec::{Flags, FoundKeys, Group, KeySpec, Spec};

/// It gets the words after the command's name, whose number the arity has been checked against.
pub type Handler = fn(&mut Ctx, Args) -> CommandResult;

pub struct Command {
    pub id: CommandId,
    pub spec: Spec,
    pub handler: Handler,
    /// 2 for a subcommand, else 1.
    pub name_words: usize,
    /// Which word names a member of the collection in the first key, so that it can be prefetched.
    pub member_at: Option<u8>,
    pub subcommands: Vec<Command>,
    pub(super) secrets: Secrets,
}

pub struct Family {
    pub group: Group,
    pub commands: Vec<Command>,
}

impl Family {
    pub fn new(name: &'static str, category: Option<&'static str>, commands: Vec<Command>) -> Self {
        Self { group: Group { name, category }, commands }
    }

    /// Adds flags to all of its commands.
    pub fn flags(self, flags: Flags) -> Self {
        let commands = self.commands.into_iter().map(|command| command.flags_throughout(flags));
        Self { commands: commands.collect(), ..self }
    }
}

impl Command {
    pub fn new(name: &str, arity: i32, handler: Handler) -> Self {
        let spec = Spec::new(name, arity);
        Self {
            id: CommandId(0),
            spec,
            handler,
            name_words: 1,
            member_at: None,
            subcommands: Vec::new(),
            secrets: Secrets::None,
        }
    }

    /// A command that does nothing without a subcommand.
    pub fn container(name: &str) -> Self {
        Self::new(name, -2, |_, _| Err(errors::SYNTAX))
    }

    pub fn flags(mut self, flags: Flags) -> Self {
        self.spec.flags |= flags;
        self
    }

    /// Adds flags to the command and to the subcommands that it has.
    pub fn flags_throughout(mut self, flags: Flags) -> Self {
        self.subcommands.iter_mut().for_each(|subcommand| subcommand.spec.flags |= flags);
        self.flags(flags)
    }

    pub fn dangerous(self) -> Self {
        self.flags(Flags::DANGEROUS)
    }

    pub fn keys(mut self, keys: KeySpec) -> Self {
        self.spec.keys.push(keys);
        self
    }

    pub fn find_keys(mut self, find_keys: fn(Args) -> FoundKeys) -> Self {
        self.spec.find_keys = Some(find_keys);
        self
    }

    pub fn databases(mut self, find_databases: fn(Args) -> Vec<usize>) -> Self {
        self.spec.find_databases = Some(find_databases);
        self
    }

    pub fn member(mut self, index: u8) -> Self {
        self.member_at = Some(index);
        self
    }

    pub fn tips(mut self, tips: &'static str) -> Self {
        self.spec.tips = tips;
        self
    }

    pub fn deprecated(mut self, since: &'static str, replacement: &'static str) -> Self {
        self.spec.deprecated = Some((since, replacement));
        self
    }

    pub fn doc(mut self, since: &'static str, syntax: &'static str, summary: &'static str) -> Self {
        (self.spec.since, self.spec.syntax, self.spec.summary) = (since, syntax, summary);
        self
    }

    /// Adds the subcommands, and a `HELP` that lists them. It follows [`doc`](Self::doc).
    pub fn subcommands(mut self, subcommands: impl IntoIterator<Item = Self>) -> Self {
        let help = Self::new("help", 2, help).flags(Flags::LOADING | Flags::STALE);
        let help = help.doc(self.spec.since, "", "Lists the subcommands.");
        for mut subcommand in subcommands.into_iter().chain([help]) {
            subcommand.spec.name = format!("{}|{}", self.spec.name, subcommand.spec.name);
            subcommand.name_words = 2;
            self.subcommands.push(subcommand);
        }
        self
    }

    /// A request with an unknown subcommand finds the parent, but is no call of it.
    #[inline]
    pub fn is_meant_by(&self, request: Args) -> bool {
        self.subcommands.is_empty() || request.len() == 1
    }

    #[inline]
    pub fn subcommand(&self, name: &[u8]) -> Option<&Self> {
        self.subcommands
            .iter()
            .find(|command| name.eq_ignore_ascii_case(command.spec.own_name().as_bytes()))
    }
}

/// Secrets.
impl Command {
    pub fn secrets(self, secrets: Secrets) -> Self {
        Self { secrets, ..self }
    }

    pub fn without_secrets<'a>(
        &self,
        request: Args<'a>,
    ) -> impl ExactSizeIterator<Item = &'a [u8]> + use<'a> {
        self.secrets.redact(request)
    }
}

pub(super) fn help(ctx: &mut Ctx, _: Args) -> CommandResult {
    let parent = ctx.request.get(0).and_then(super::table::find).ok_or(errors::SYNTAX)?;
    let specs = parent.subcommands.iter().map(|command| &command.spec);
    let entries = specs
        .map(|spec| (format!("{} {}", spec.own_name().to_uppercase(), spec.usage()), spec.summary));
    reply_with_help(ctx, &parent.spec.name, entries)
}

/// Each entry is a subcommand's usage and what it does.
pub(super) fn reply_with_help<'a>(
    ctx: &mut Ctx,
    parent: &str,
    entries: impl ExactSizeIterator<Item = (String, &'a str)>,
) -> CommandResult {
    ctx.reply.array(1 + 2 * entries.len());
    ctx.reply.status(format!(
        "{} <subcommand> [<arg> [value] [opt] ...]. Subcommands are:",
        parent.to_uppercase()
    ));
    for (usage, summary) in entries {
        ctx.reply.status(usage.trim_end());
        ctx.reply.status(format!("    {summary}"));
    }
    Ok(Outcome::Done)
}
