//! Storing values: `JSON.SET`, `JSON.MSET` and `JSON.MERGE`.

use super::errors::{TOO_DEEP, wrong_type};
use super::targets::{self, Allowance, Places};
use super::{words, writer};
use crate::commands::prelude::*;
use crate::keyspace::Keyspace;
use crate::types::common::event;
use crate::types::json::limits::Budget;
use crate::types::json::number::Precision;
use crate::types::json::path::{Address, Path, Step};
use crate::types::json::store::{Document, Draft, Place, Shape, Value};

const NOT_AT_ROOT: Error = Error::new("ERR new objects must be created at the root");

pub fn commands() -> Vec<Command> {
    vec![
        writer("json.set", -4, set).flags(DENY_OOM).doc(
            "1.0.0",
            "key path value [NX | XX] [FPHA <BF16 | FP16 | FP32 | FP64>] [FORMAT <STRING | JSON>]",
            "Stores a value at a path of a document.",
        ),
        Command::new("json.mset", -4, mset)
            .flags(WRITE | DENY_OOM)
            .keys(KeySpec::at(1, RW | ACCESS | UPDATE).through(-1).step(3))
            .doc("2.6.0", "<key path value>...", "Stores values at paths of several documents."),
        writer("json.merge", -4, merge).flags(DENY_OOM).doc(
            "2.6.0",
            "key path value [FORMAT <STRING | JSON>]",
            "Applies a merge patch to the values at a path.",
        ),
    ]
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Condition {
    Always,
    IfAbsent,
    IfPresent,
}

/// Where a value goes.
struct Destination<'a> {
    /// The values that it replaces, or the object that it is added to.
    places: Places,
    /// The name under which it is added.
    new_name: Option<&'a [u8]>,
}

impl<'a> Destination<'a> {
    #[inline]
    fn find(
        document: &Document,
        path: &'a Path,
        condition: Condition,
        budget: &mut Budget,
    ) -> Result<Self, Error> {
        let mut places = Places::new();
        if condition != Condition::IfAbsent {
            budget.allow_for(document.heap_bytes());
            places = targets::places(document, path, budget, |_| true)?;
        }
        if !places.is_empty() || condition == Condition::IfPresent {
            return Ok(Self { places, new_name: None });
        }
        if !path.is_static() {
            return Err(Error::new("Err wrong static path"));
        }
        match (path.first(document.root(), budget)?, path.steps.last()) {
            (None, Some(Step::Name(name))) => {
                places.extend(path.place_of_container(document.root()));
                Ok(Self { places, new_name: Some(name.as_bytes()) })
            }
            (None, _) => Err(Error::new("ERR array index out of range")),
            (Some(_), _) => Ok(Self { places, new_name: None }),
        }
    }

    #[inline]
    fn has_room(place: &[u32], new_name: Option<&[u8]>, value: &Draft) -> bool {
        Document::has_room_for(place, usize::from(new_name.is_some()) + value.depth)
    }
}

/// Returns whether it was stored. A new name needs an object that lacks it.
#[inline]
fn store(document: &mut Document, place: &[u32], new_name: Option<&[u8]>, value: Value) -> bool {
    match new_name {
        None => document.replace(place, value),
        Some(name) if document.at(place).is_object() && document.at(place).find(name).is_none() => {
            document.add_member(place, name, value);
        }
        Some(_) => return false,
    }
    true
}

fn store_root(db: &mut Keyspace, key: Key, value: Draft, event: Event) {
    if let Ok(Some(mut document)) = db.write::<Document>(key) {
        document.replace_value(value.into());
        return document.changed(1, event);
    }
    db.store(key, Document::from(value), event);
}

fn check_format(name: &str) -> Result<(), Error> {
    match name {
        "JSON" | "STRING" => Ok(()),
        "BSON" => Err(Error::new("ERR FORMAT BSON is not supported")),
        _ => Err(Error::new("ERR wrong format")),
    }
}

fn ok_or_null(reply: &mut Reply, is_stored: bool) -> CommandResult {
    if is_stored {
        reply.ok()
    } else {
        reply.null()
    }
    Ok(Done)
}

fn set(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    const EVENT: Event = event("json.set");
    let (key, text, word) = (args.key()?, words::path(&mut args)?, args.bytes()?);
    let (mut condition, mut precision) = (Condition::Always, None);
    while let Some(option) = args.keyword() {
        match &*option {
            b"NX" if condition == Condition::Always => condition = Condition::IfAbsent,
            b"XX" if condition == Condition::Always => condition = Condition::IfPresent,
            b"FORMAT" => check_format(words::setting(&mut args, "json.set")?)?,
            b"FPHA" => {
                let name = words::setting(&mut args, "json.set")?;
                let named =
                    Precision::ALL.into_iter().find(|it| name.eq_ignore_ascii_case(it.option()));
                precision = Some(named.ok_or(Error::new("ERR invalid FPHA type"))?);
            }
            _ => return Err(errors::SYNTAX),
        }
    }
    let mut allowance = Allowance::of(ctx);
    let found = ctx.db.write::<Document>(key).map_err(wrong_type)?;
    let (exists, value) = (found.is_some(), words::value(word, precision)?);
    let Some(mut document) = ({ found }).filter(|_| !text.is_root()) else {
        let is_stored =
            condition != if exists { Condition::IfAbsent } else { Condition::IfPresent };
        if is_stored {
            text.is_root().then_some(()).ok_or(NOT_AT_ROOT)?;
            store_root(ctx.db, key, value, EVENT);
        }
        return ok_or_null(ctx.reply, is_stored);
    };
    let path = text.parse(&allowance.budget)?;
    let Destination { mut places, new_name } =
        Destination::find(&document, &path, condition, &mut allowance.budget)?;
    if places.len() > 1 {
        targets::keep_outermost(&mut places);
        allowance.reserve(value.value().memory_bytes(), 1, places.len())?;
    }
    let roomy = places.iter().filter(|place| Destination::has_room(place, new_name, &value));
    let is_stored =
        roomy.filter(|place| store(&mut document, place, new_name, value.value())).count() > 0;
    document.changed(is_stored.into(), EVENT);
    ok_or_null(ctx.reply, is_stored)
}

/// One triple of `JSON.MSET`. Its addresses are those that the path had before the command.
struct Assignment<'a> {
    key: Key<'a>,
    /// `None` for the root.
    addresses: Option<Vec<Address>>,
    new_name: Option<Vec<u8>>,
    value: Draft,
}

impl<'a> Assignment<'a> {
    fn read(
        db: &mut Keyspace,
        args: &mut Args<'a>,
        allowance: &mut Allowance,
    ) -> Result<Self, Error> {
        let (key, text) = (args.key()?, words::path(args)?);
        let document =
            db.find(key).map(|view| view.get::<Document>()).transpose().map_err(wrong_type)?;
        if text.is_root() {
            return Ok(Self {
                key,
                addresses: None,
                new_name: None,
                value: words::value(args.bytes()?, None)?,
            });
        }
        let (document, path) = (document.ok_or(NOT_AT_ROOT)?, text.parse(&allowance.budget)?);
        let Destination { mut places, new_name } =
            Destination::find(document, &path, Condition::Always, &mut allowance.budget)?;
        let value = words::value(args.bytes()?, None)?;
        targets::keep_outermost(&mut places);
        places
            .iter()
            .all(|place| Destination::has_room(place, new_name, &value))
            .then_some(())
            .ok_or(TOO_DEEP)?;
        allowance.reserve(value.value().memory_bytes(), 1, places.len())?;
        let addresses = Some(Address::of_all(document, &places, &mut allowance.budget)?);
        Ok(Self { key, addresses, new_name: new_name.map(Vec::from), value })
    }

    fn apply(self, db: &mut Keyspace) {
        const EVENT: Event = event("json.mset");
        let Some(addresses) = self.addresses else {
            return store_root(db, self.key, self.value, EVENT);
        };
        let Ok(Some(mut document)) = db.write::<Document>(self.key) else { return };
        let stored = addresses.iter().filter(|address| {
            let place = address.find_in(&document);
            place.is_some_and(|place| {
                store(&mut document, &place, self.new_name.as_deref(), self.value.value())
            })
        });
        let is_stored = stored.count() > 0;
        document.changed(is_stored.into(), EVENT);
    }
}

fn mset(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    if !args.len().is_multiple_of(3) {
        return Err(errors::wrong_arity("json.mset"));
    }
    let mut allowance = Allowance::of(ctx);
    let assignments =
        (0..args.len() / 3).map(|_| Assignment::read(ctx.db, &mut args, &mut allowance));
    assignments
        .collect::<Result<Vec<_>, _>>()?
        .into_iter()
        .for_each(|assignment| assignment.apply(ctx.db));
    ctx.ok()
}

fn merge(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    const EVENT: Event = event("json.merge");
    let (key, text, word) = (args.key()?, words::path(&mut args)?, args.bytes()?);
    while args.take_token("FORMAT") {
        check_format(words::setting(&mut args, "json.merge")?)?;
    }
    args.finish()?;
    let mut allowance = Allowance::of(ctx);
    let found = ctx.db.write::<Document>(key).map_err(wrong_type)?;
    let patch = words::value(word, None)?;
    let Some(mut document) = ({ found }) else {
        text.is_root().then_some(()).ok_or(NOT_AT_ROOT)?;
        store_root(ctx.db, key, patch, EVENT);
        return ctx.ok();
    };
    let path = text.parse(&allowance.budget)?;
    let Destination { mut places, new_name } =
        Destination::find(&document, &path, Condition::Always, &mut allowance.budget)?;
    places.retain(|place| Destination::has_room(place, new_name, &patch));
    let patch_bytes = patch.value().memory_bytes();
    allowance.reserve(patch_bytes, patch_bytes, places.len())?;
    let mut is_stored = false;
    // Patching one match can move or remove those within it.
    for address in Address::of_all(&document, &places, &mut allowance.budget)? {
        match (address.find_in(&document), new_name) {
            (Some(place), Some(_)) => {
                is_stored = store(&mut document, &place, new_name, patch.value())
            }
            (Some(mut place), None) => {
                apply_patch(&mut document, &mut place, patch.value());
                is_stored = true;
            }
            (None, _) => {}
        }
    }
    document.changed(is_stored.into(), EVENT);
    ok_or_null(ctx.reply, is_stored)
}

/// RFC 7396.
fn apply_patch(document: &mut Document, place: &mut Place, patch: Value) {
    if !patch.is_object() {
        return document.replace(place, patch);
    }
    if !document.at(place).is_object() {
        document.replace(place, Value::EMPTY_OBJECT);
    }
    for (name, value) in patch.members() {
        if value.shape() == Shape::Null {
            document.remove_member(place, name);
            continue;
        }
        let index = document.at(place).find(name).map(|(index, _)| index).unwrap_or_else(|| {
            document.add_member(place, name, Value::EMPTY_OBJECT);
            document.at(place).len() - 1
        });
        place.push(index as u32);
        apply_patch(document, place, value);
        place.pop();
    }
}
