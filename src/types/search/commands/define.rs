//! Creating, changing and dropping indexes and their aliases.

use tracing::warn;

use super::access;
use crate::base::user_data::UserData;
use crate::commands::prelude::*;
use crate::keyspace::INDEXED_DATABASE;
use crate::types::search::errors::{Code, no_index, shown};
use crate::types::search::index::{SearchIndex, Settings};
use crate::types::search::options::check_repeats;
use crate::types::search::query::Request;
use crate::types::search::schema::{Definition, Options};

/// Each write to a hash or a JSON document is checked against every index.
const MAX_INDEXES: usize = 10_000;

/// Wraps a handler, with any further arguments, in [`ignore_replay_error`].
macro_rules! lenient_on_replay {
    ($handler:ident $(, $more:expr)*) => {
        |ctx, args| {
            let outcome = $handler(ctx, args $(, $more)*);
            $crate::types::search::commands::define::ignore_replay_error(ctx, outcome)
        }
    };
}
pub(super) use lenient_on_replay;

pub fn commands() -> Vec<Command> {
    let growing = |name, arity, handler| Command::new(name, arity, handler).flags(WRITE | DENY_OOM);
    vec![
        growing("ft.create", -4, lenient_on_replay!(create)).doc(
            "1.0.0",
            "index [ON <HASH | JSON>] [PREFIX count:int prefix...] [FILTER expression] [LANGUAGE language] \
             [LANGUAGE_FIELD path] [SCORE score:float] [SCORE_FIELD path] [PAYLOAD_FIELD path] \
             [STOPWORDS count:int [word...]] [SKIPINITIALSCAN] \
             SCHEMA <path [AS name] <TEXT | TAG | NUMERIC | GEO | GEOSHAPE | VECTOR> [option...]>...",
            "Defines an index over the hashes or JSON documents whose keys have some prefixes.",
        ),
        growing("ft.alter", -6, lenient_on_replay!(alter)).doc(
            "1.0.0",
            "index [SKIPINITIALSCAN] SCHEMA ADD path option...",
            "Adds fields to an index.",
        ),
        Command::new("ft.dropindex", -2, lenient_on_replay!(drop_index, "DD", false)).flags(WRITE).dangerous().doc(
            "2.0.0",
            "index [DD]",
            "Removes an index, and with DD also the keys that it lists.",
        ),
        Command::new("ft.drop", -2, lenient_on_replay!(drop_index, "KEEPDOCS", true))
            .flags(WRITE)
            .dangerous()
            .doc("1.0.0", "index [KEEPDOCS]", "Removes an index and, unless it is told not to, the keys that it lists.")
            .deprecated("2.0.0", "`FT.DROPINDEX`"),
        growing("ft.aliasadd", 3, lenient_on_replay!(set_alias, false)).doc(
            "1.0.0",
            "alias index",
            "Gives an index another name.",
        ),
        growing("ft.aliasupdate", 3, lenient_on_replay!(set_alias, true)).doc(
            "1.0.0",
            "alias index",
            "Gives an index another name, which it takes from any index that has it.",
        ),
        Command::new("ft.aliasdel", 2, lenient_on_replay!(remove_alias)).flags(WRITE).doc("1.0.0", "alias", "Removes an alias."),
    ]
}

/// A master may have an index that Spindle cannot build. A command about that is logged and passed over, since the keys
/// are right without it.
pub fn ignore_replay_error(ctx: &mut Ctx, outcome: CommandResult) -> CommandResult {
    match outcome {
        Err(error) if ctx.has_run_before() => {
            let words = ctx
                .request
                .iter()
                .take(2)
                .map(|word| shown(word).to_string())
                .collect::<Vec<_>>()
                .join(" ");
            warn!(
                "'{}' is passed over: {}",
                UserData(words.escape_debug()),
                UserData(error.text().escape_ascii())
            );
            ctx.ok()
        }
        outcome => outcome,
    }
}

pub fn create(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    if ctx.session.database != INDEXED_DATABASE {
        return Err(Error::new("Cannot create index on db != 0"));
    }
    access::check_shards(ctx)?;
    let (name, has_run_before) = (args.bytes()?, ctx.has_run_before());
    if access::catalog(ctx).named(name).is_some() {
        return Err(Code::IndexExists.says("Index already exists"));
    }
    if access::catalog(ctx).indexes().len() >= MAX_INDEXES && !has_run_before {
        return Err(Code::Limit.says(format_args!("A server is limited to {MAX_INDEXES} indexes")));
    }
    let definition = Definition::parse(name, args, has_run_before)?;
    if !has_run_before {
        // The log may need a command for each field.
        check_repeats(name, definition.fields.len())?;
    }
    access::check_rights(ctx, &definition, ACCESS)?;
    definition
        .to_commands(0)
        .iter()
        .for_each(|words| ctx.db.propagate_all(words.iter().map(Vec::as_slice)));
    let mut index = SearchIndex::new(definition, Settings::of(&ctx.node.config));
    if !index.definition().options.contains(Options::SKIPINITIALSCAN) && ctx.db.len() > 0 {
        index.begin_scan();
    }
    access::catalog(ctx).insert(index);
    ctx.db.note_index_change();
    ctx.ok()
}

pub fn alter(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (has_run_before, index) = (ctx.has_run_before(), access::open(ctx, args.bytes()?)?);
    let skips_scan = args.take_token("SKIPINITIALSCAN");
    if !args.take_token("SCHEMA") {
        return Err(Error::new("ALTER must be followed by SCHEMA"));
    }
    if !args.take_token("ADD") {
        return Err(Error::new("Unknown action passed to ALTER SCHEMA"));
    }
    let (mut definition, known_fields) =
        (index.definition().clone(), index.definition().fields.len());
    definition.add_fields(args)?;
    if !has_run_before {
        check_repeats(&definition.name, definition.fields.len())?;
    }
    // Redis settles at an index's creation whether it can have many text fields, so its replica would refuse more.
    if definition.options != index.definition().options && !has_run_before {
        return Err(Code::Limit.says("Cannot add more fields. Declare index with wide fields to allow adding unlimited fields"));
    }
    let mut commands = definition.to_commands(known_fields);
    index.extend(definition);
    match skips_scan {
        true => commands.iter_mut().for_each(|words| words.insert(2, b"SKIPINITIALSCAN".into())),
        false => index.begin_scan(),
    }
    commands.iter().for_each(|words| ctx.db.propagate_all(words.iter().map(Vec::as_slice)));
    ctx.db.note_index_change();
    ctx.ok()
}

/// `deletes_by_default` says whether the keys are deleted too. The token `option` inverts that.
pub fn drop_index(
    ctx: &mut Ctx,
    mut args: Args,
    option: &str,
    deletes_by_default: bool,
) -> CommandResult {
    let name = args.bytes()?;
    access::open(ctx, name)?;
    let deletes_keys = args.take_token(option) != deletes_by_default;
    // Some clients send an empty word in place of the option.
    args.take_token("");
    args.finish().map_err(|_| Code::UnknownArgument.says("Unknown argument"))?;
    if deletes_keys {
        access::check_rights(ctx, access::index(ctx.db, name)?.definition(), DELETE)?;
        if let Some(wait) = access::prepare(ctx, name, &Request::new(&ctx.node.config))? {
            return Ok(wait);
        }
    }
    let name = access::index(ctx.db, name)?.definition().name.clone();
    let index = access::catalog(ctx).remove(&name).ok_or_else(|| no_index(&name))?;
    ctx.db.note_index_change();
    ctx.db.propagate(&[b"FT.DROPINDEX", &name]);
    if deletes_keys {
        for key in index.documents().live().iter().map(|doc| index.documents().key(doc)) {
            ctx.db.delete(Key::new(key));
            ctx.db.propagate(&[b"DEL", key]);
        }
    }
    ctx.db.lazy_free.free_unmeasured(index, 1);
    ctx.ok()
}

pub fn set_alias(ctx: &mut Ctx, mut args: Args, may_exist: bool) -> CommandResult {
    let (alias, name) = (args.bytes()?, args.bytes()?);
    access::open(ctx, name)?;
    if access::catalog(ctx).named(name).is_none() {
        return Err(Code::NoIndex.says("Unknown index name (or name is an alias itself)"));
    }
    // An index can be created under an alias's name, and a rewritten AOF has the alias after that.
    if access::catalog(ctx).named(alias).is_some() && !ctx.has_run_before() {
        return Err(Code::AliasConflict.says("Alias conflicts with an existing index name"));
    }
    if access::catalog(ctx).alias(alias).is_some() {
        may_exist.then_some(()).ok_or_else(|| Code::IndexExists.says("Alias already exists"))?;
        access::open(ctx, alias)?;
    }
    access::catalog(ctx).set_alias(alias, Some(name));
    ctx.db.note_index_change();
    ctx.ok()
}

pub fn remove_alias(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let alias = args.bytes()?;
    access::catalog(ctx).alias(alias).ok_or(Error::new("Alias does not exist"))?;
    access::open(ctx, alias)?;
    access::catalog(ctx).set_alias(alias, None);
    ctx.db.note_index_change();
    ctx.ok()
}
