//! The lists of indexes and of tags, and how a query is understood.

use super::access;
use super::search::Search;
use crate::commands::prelude::*;
use crate::types::search::budget::Budget;
use crate::types::search::catalog::Catalog;
use crate::types::search::errors::Code;
use crate::types::search::index::Values;
use crate::types::search::query::Request;

pub fn commands() -> Vec<Command> {
    let reading = |name, arity, handler| Command::new(name, arity, handler).flags(READONLY);
    vec![
        reading("ft._list", -1, list).doc("2.0.0", "", "Lists the indexes."),
        reading("ft.tagvals", 3, list_tags).dangerous().doc(
            "1.0.0",
            "index field",
            "Lists the tags that a field has.",
        ),
        reading("ft.explain", -3, explain).doc(
            "1.0.0",
            "index query [DIALECT dialect:int]",
            "Shows how a query is understood.",
        ),
        reading("ft.explaincli", -3, explain_in_lines).doc(
            "1.0.0",
            "index query [DIALECT dialect:int]",
            "As FT.EXPLAIN, a line at a time.",
        ),
    ]
}

fn list(ctx: &mut Ctx, _: Args) -> CommandResult {
    access::catalog(ctx);
    let definitions =
        ctx.db.index::<Catalog>().into_iter().flat_map(Catalog::indexes).map(|it| it.definition());
    let visible: Vec<_> =
        definitions.filter(|it| access::check_rights(ctx, it, ACCESS).is_ok()).collect();
    ctx.reply.set(visible.len());
    visible.iter().for_each(|definition| ctx.reply.status(&definition.name));
    Ok(Done)
}

fn list_tags(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (name, field, request) = (args.bytes()?, args.bytes()?, Request::new(&ctx.node.config));
    if let Some(wait) = access::prepare(ctx, name, &request)? {
        return Ok(wait);
    }
    let (index, budget) = (access::index(ctx.db, name)?, Budget::new(request.timeout_ms));
    let (id, _) = index
        .definition()
        .field_named(field)
        .ok_or_else(|| Code::BadAttribute.says("No such field"))?;
    let Values::Tags(tags) = &index.field(id).values else {
        return Err(Code::BadAttribute.says("Not a tag field"));
    };
    let (start, live, mut count) = (ctx.reply.mark(), index.documents().live(), 0);
    for (tag, id) in tags.vocabulary().starting_with(b"") {
        budget.spend(64)?;
        if !tags.vocabulary().item(id).among(&live).is_empty() {
            ctx.reply.bulk(tag);
            count += 1;
        }
    }
    ctx.reply.insert_at(start, |reply| reply.set(count));
    Ok(Done)
}

fn explanation(ctx: &mut Ctx, mut args: Args) -> Result<String, Error> {
    let name = args.bytes()?;
    access::open(ctx, name)?;
    let (search, definition) =
        (Search::parse(args, &ctx.node.config)?, access::index(ctx.db, name)?.definition());
    Ok(search.query(definition, &Budget::new(search.request.timeout_ms))?.explain(definition))
}

fn explain(ctx: &mut Ctx, args: Args) -> CommandResult {
    let text = explanation(ctx, args)?;
    ctx.reply.bulk(text);
    Ok(Done)
}

fn explain_in_lines(ctx: &mut Ctx, args: Args) -> CommandResult {
    let text = explanation(ctx, args)?;
    ctx.reply.array(text.split('\n').count());
    text.split('\n').for_each(|line| ctx.reply.status(line));
    Ok(Done)
}
