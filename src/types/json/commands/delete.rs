//! Removing values, and emptying them.

use std::cmp::Reverse;

use super::errors::wrong_type;
use super::targets::{self, Places};
use super::{words, writer};
use crate::commands::prelude::*;
use crate::types::common::event;
use crate::types::json::number::Number;
use crate::types::json::store::{Document, Draft, Kind, Place, Value};

const DELETED: Event = event("json.del");

pub fn commands() -> Vec<Command> {
    vec![
        writer("json.del", -2, delete).doc("1.0.0", "key [path]", "Removes the values at a path."),
        writer("json.forget", -2, delete).doc("1.0.0", "key [path]", "Another name for JSON.DEL."),
        writer("json.clear", -2, clear).doc(
            "2.0.0",
            "key [path]",
            "Empties the arrays and objects at a path, and sets the numbers to 0.",
        ),
    ]
}

/// Deleting the root, or its last member, deletes the key.
fn delete(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, text, budget) =
        (args.key()?, words::optional_path(&mut args)?, &mut words::budget(ctx));
    let Some(mut document) = ctx.db.write::<Document>(key).map_err(wrong_type)? else {
        ctx.reply.int(0);
        return Ok(Done);
    };
    budget.allow_for(document.heap_bytes());
    let mut places = targets::places(&document, &text.parse(budget)?, budget, |_| true)?;
    targets::keep_outermost(&mut places);
    ctx.reply.int(places.len());
    let of_root = places.iter().filter(|place| place.len() == 2).count();
    if text.is_root() || (of_root > 0 && of_root == document.root().len()) {
        drop(document);
        ctx.db.delete_announcing(key, DELETED);
    } else if !places.is_empty() {
        remove(&mut document, places);
        document.changed(1, DELETED);
    }
    Ok(Done)
}

/// The deepest go first, so that no other moves. The order within an object decides that of the members that stay.
fn remove(document: &mut Document, mut places: Places) {
    places.sort_by_key(|place| Reverse(place.len()));
    let container_of = |place: &'_ Place| Place::from_slice(&place[..place.len() - 1]);
    for siblings in places.chunk_by(|left, right| container_of(left) == container_of(right)) {
        let place = container_of(&siblings[0]);
        let (container, indexes) =
            (document.at(&place), siblings.iter().map(|it| it[place.len()] as usize));
        if container.is_object() {
            let mut names: Vec<_> =
                indexes.filter_map(|it| Some(container.members().nth(it)?.0.to_vec())).collect();
            names.sort_unstable();
            names.iter().for_each(|name| document.remove_member(&place, name));
        } else {
            indexes.rev().for_each(|index| document.remove_elements(&place, index..index + 1));
        }
    }
}

fn clear(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, text, budget) =
        (args.key()?, words::optional_path(&mut args)?, &mut words::budget(ctx));
    args.finish().map_err(|_| errors::wrong_arity("json.clear"))?;
    let mut document = targets::open(ctx.db, key)?;
    budget.allow_for(document.heap_bytes());
    let has_content = |value: Value| {
        value.members().next().is_some() || value.number().is_some_and(|it| it.to_f64() != 0.0)
    };
    let mut places = targets::places(&document, &text.parse(budget)?, budget, has_content)?;
    ctx.reply.int(places.len());
    targets::keep_outermost(&mut places);
    let zero = Draft::number(Number::Int(0));
    for place in &places {
        let cleared = match document.at(place).kind() {
            Some(Kind::Object) => Value::EMPTY_OBJECT,
            Some(_) => Value::EMPTY_ARRAY,
            None => zero.value(),
        };
        document.replace(place, cleared);
    }
    document.changed(places.len().min(1), event("json.clear"));
    Ok(Done)
}
