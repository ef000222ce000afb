//! Dictionaries, and the synonyms of an index.

use super::access;
use super::define::lenient_on_replay;
use crate::commands::prelude::*;
use crate::keyspace::INDEXED_DATABASE;
use crate::types::search::dictionaries::Dictionaries;
use crate::types::search::options::check_repeats;

pub fn commands() -> Vec<Command> {
    vec![
        Command::new("ft.dictadd", -3, |ctx, args| change_dictionary(ctx, args, Dictionaries::add))
            .flags(WRITE | DENY_OOM)
            .doc("1.4.0", "dictionary term...", "Adds words to a dictionary."),
        Command::new("ft.dictdel", -3, |ctx, args| {
            change_dictionary(ctx, args, Dictionaries::remove)
        })
        .flags(WRITE)
        .doc("1.4.0", "dictionary term...", "Removes words from a dictionary."),
        Command::new("ft.dictdump", 2, list_dictionary).flags(READONLY).doc(
            "1.4.0",
            "dictionary",
            "Lists the words of a dictionary.",
        ),
        Command::new("ft.synupdate", -4, lenient_on_replay!(add_synonyms))
            .flags(WRITE | DENY_OOM)
            .doc(
                "1.2.0",
                "index group [SKIPINITIALSCAN] term...",
                "Adds words to a group of synonyms.",
            ),
        Command::new("ft.syndump", 2, list_synonyms).flags(READONLY).doc(
            "1.2.0",
            "index",
            "Lists an index's synonyms with their groups.",
        ),
    ]
}

fn check_database(ctx: &Ctx) -> Result<(), Error> {
    const NOT_PERMITTED: Error =
        Error::new("NOPERM Dictionaries belong to database 0, which the user may not access");
    ctx.may_run_in(INDEXED_DATABASE).then_some(()).ok_or(NOT_PERMITTED)
}

fn change_dictionary(
    ctx: &mut Ctx,
    mut args: Args,
    change: fn(&mut Dictionaries, &[u8], &[u8]) -> bool,
) -> CommandResult {
    check_database(ctx)?;
    let name = args.bytes()?;
    if !ctx.has_run_before() {
        check_repeats(name, args.len())?;
    }
    let count = ctx.db.in_database(INDEXED_DATABASE, |db| {
        let dictionaries = db.index_mut();
        args.iter().filter(|word| change(dictionaries, name, word)).count()
    });
    if count > 0 {
        ctx.db.note_index_change();
    }
    ctx.reply.int(count);
    Ok(Done)
}

fn list_dictionary(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    check_database(ctx)?;
    let name = args.bytes()?;
    let words = ctx.db.defined_index::<Dictionaries>().and_then(|all| all.get(name));
    ctx.reply.set(words.map_or(0, |words| words.len()));
    words.into_iter().flatten().for_each(|word| ctx.reply.bulk(word));
    Ok(Done)
}

/// A query looks the groups up, so they hold for all documents at once, and there is no scan to skip.
fn add_synonyms(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let has_run_before = ctx.has_run_before();
    let (synonyms, group) = (access::open(ctx, args.bytes()?)?.synonyms_mut(), args.bytes()?);
    args.take_token("SKIPINITIALSCAN");
    if !has_run_before {
        check_repeats(group, args.len())?;
    }
    args.iter().for_each(|word| synonyms.add(group, word));
    ctx.db.note_index_change();
    ctx.ok()
}

fn list_synonyms(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let name = args.bytes()?;
    access::open(ctx, name)?;
    let words = access::index(ctx.db, name)?.definition().synonyms.iter();
    ctx.reply.map(words.len());
    for (word, groups) in words {
        ctx.reply.bulk(word);
        ctx.reply.bulks(groups);
    }
    Ok(Done)
}
