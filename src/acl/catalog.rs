//! The command table, as rules name it: always by the commands' original names.

use crate::base::ids::CommandId;
use crate::config::Module;
use crate::spec::Spec;

/// Those of Redis's own commands, in the order in which `ACL CAT` lists them.
const CORE_CATEGORIES: [&str; 22] = [
    "keyspace",
    "read",
    "write",
    "set",
    "sortedset",
    "list",
    "hash",
    "string",
    "array",
    "bitmap",
    "hyperloglog",
    "geo",
    "stream",
    "pubsub",
    "admin",
    "fast",
    "slow",
    "blocking",
    "dangerous",
    "connection",
    "transaction",
    "scripting",
];

/// Whether this could be a command of the modules in Redis 8's image. A rule about one that Spindle lacks is kept, and
/// covers nothing.
pub(super) fn is_of_module(name: &[u8]) -> bool {
    str::from_utf8(name).is_ok_and(|name| Module::of_command(name).is_some())
}

/// Every command and subcommand, by id.
pub struct Catalog(pub Vec<&'static Spec>);

impl Catalog {
    pub fn name_of(&self, id: CommandId) -> &str {
        &self.0[usize::from(id.0)].name
    }

    pub(super) fn find(&self, name: &[u8]) -> Option<CommandId> {
        self.select(|spec| spec.name.as_bytes() == name).first().copied()
    }

    pub(super) fn subcommands_of(&self, name: &[u8]) -> Vec<CommandId> {
        self.select(|spec| is_below(spec.name.as_bytes(), name))
    }

    /// `None` if there is no such category.
    pub(super) fn in_category(&self, name: &[u8]) -> Option<Vec<CommandId>> {
        let category =
            self.categories().into_iter().find(|category| category.as_bytes() == name)?;
        Some(self.select(|spec| spec.categories().contains(&category)))
    }

    /// A family of commands brings a new one by naming it.
    pub fn categories(&self) -> Vec<&'static str> {
        let mut categories = CORE_CATEGORIES.to_vec();
        for name in
            self.0.iter().filter_map(|spec| spec.group.category).flat_map(|it| it.split(' '))
        {
            if !categories.contains(&name) {
                categories.push(name);
            }
        }
        categories
    }

    fn select(&self, is_wanted: impl Fn(&Spec) -> bool) -> Vec<CommandId> {
        let rows = (0..).map(CommandId).zip(&self.0);
        rows.filter(|(_, spec)| is_wanted(spec)).map(|(id, _)| id).collect()
    }
}

/// Whether `name` is `parent|something`.
pub(super) fn is_below(name: &[u8], parent: &[u8]) -> bool {
    name.strip_prefix(parent).is_some_and(|rest| rest.starts_with(b"|"))
}
