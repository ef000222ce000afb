//! The commands of suggestions.

use super::MAX_LETTERS;
use super::list::{Suggestion, Suggestions};
use crate::base::number::parse_f64;
use crate::commands::Family;
use crate::commands::prelude::*;
use crate::types::common::{event, reader, reply_with_double};

const ADDED: Event = event("ft.sugadd");
const DELETED: Event = event("ft.sugdel");

const MAX_PREFIX_LETTERS: usize = 99;
const DEFAULT_COUNT: usize = 5;
/// `TRIM` drops what is so many times worse than the best.
const TRIM_FACTOR: f32 = 10.0;
const MISSING: &str = "Expected an argument, but none provided";

pub fn commands() -> Family {
    let commands = vec![
        Command::new("ft.sugadd", -4, add)
            .flags(WRITE | DENY_OOM)
            .keys(KeySpec::at(1, RW | ACCESS | UPDATE))
            .doc(
                "1.0.0",
                "key string score:float [INCR] [PAYLOAD payload]",
                "Adds a suggestion, or changes its score.",
            ),
        reader("ft.sugget", -3, get).doc(
            "1.0.0",
            "key prefix [FUZZY] [WITHSCORES] [WITHPAYLOADS] [MAX max:int] [TRIM]",
            "Finds the best suggestions that complete a prefix.",
        ),
        Command::new("ft.sugdel", 3, delete).flags(WRITE).keys(KeySpec::at(1, RW | DELETE)).doc(
            "1.0.0",
            "key string",
            "Removes a suggestion.",
        ),
        Command::new("ft.suglen", 2, len).flags(READONLY).keys(KeySpec::at(1, RO)).doc(
            "1.0.0",
            "key",
            "Counts suggestions.",
        ),
    ];
    Family::new("suggestion", Some("search"), commands)
}

fn add(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, text, score) = (args.key()?, String::from_utf8_lossy(args.bytes()?), args.bytes()?);
    let (mut increments, mut payload) = (false, &[][..]);
    while let Some(option) = args.next_word() {
        match &*option.to_ascii_uppercase() {
            b"INCR" => increments = true,
            b"PAYLOAD" => {
                payload = args.next_word().ok_or(format!("Invalid payload: {MISSING}"))?
            }
            _ => return Err(Error::join(&[b"Unknown argument `", option, b"`"])),
        }
    }
    let score = parse_f64(score).ok_or(Error::new("ERR invalid score"))? as f32;
    let is_too_long = text.chars().count() > MAX_LETTERS;
    if is_too_long && !ctx.has_run_before() {
        return Err(format!("ERR a suggestion can have at most {MAX_LETTERS} characters").into());
    }
    if is_too_long || text.is_empty() || score == 0.0 {
        return len(ctx, ctx.request.skip(1));
    }
    let mut all = ctx.db.write_or_create::<Suggestions>(key)?;
    let old = all.get(&text);
    let sum = old.filter(|_| increments).map_or(score, |old| old.score + score);
    let payload = old.filter(|_| payload.is_empty()).map_or(payload, |old| &old.payload).into();
    all.insert(Suggestion {
        text: text.into(),
        payload,
        score: if sum.is_nan() { 0.0 } else { sum },
    });
    all.changed(1, ADDED);
    ctx.reply.int(all.len());
    Ok(Done)
}

fn get(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, prefix) = (args.key()?, String::from_utf8_lossy(args.bytes()?));
    let ([mut is_fuzzy, mut with_scores, mut with_payloads, mut trims], mut most) =
        ([false; 4], DEFAULT_COUNT);
    while let Some(option) = args.next_word() {
        match &*option.to_ascii_uppercase() {
            b"FUZZY" => is_fuzzy = true,
            b"WITHSCORES" => with_scores = true,
            b"WITHPAYLOADS" => with_payloads = true,
            b"TRIM" => trims = true,
            b"MAX" => {
                most = count(args.next_word())
                    .map_err(|why| format!("SEARCH_PARSE_ARGS MAX: {why}"))?
            }
            _ => return Err(Error::join(&[b"SEARCH_PARSE_ARGS Unrecognized argument: ", option])),
        }
    }
    if prefix.chars().count() > MAX_PREFIX_LETTERS {
        return Err(Error::new("Invalid query"));
    }
    let all = ctx.db.read::<Suggestions>(key)?;
    let mut found = all.map(|all| all.complete(&prefix, is_fuzzy, most)).unwrap_or_default();
    if let Some(best) = found.first().map(|it| it.score).filter(|&best| trims && best > 0.0) {
        found.retain(|it| it.score >= best / TRIM_FACTOR);
    }
    ctx.reply.array(found.len() * (1 + usize::from(with_scores) + usize::from(with_payloads)));
    for completion in found {
        let Suggestion { text, payload, .. } = completion.suggestion;
        ctx.reply.bulk(text.as_bytes());
        if with_scores {
            reply_with_double(ctx.reply, completion.score.into());
        }
        if with_payloads {
            ctx.reply.bulk_or_null(Some(payload).filter(|it| !it.is_empty()));
        }
    }
    Ok(Done)
}

fn count(word: Option<&[u8]>) -> Result<usize, &'static str> {
    match parse_f64(word.ok_or(MISSING)?).filter(|it| it.fract() == 0.0) {
        Some(count) if (1.0..=u32::MAX.into()).contains(&count) => Ok(count as usize),
        Some(_) => Err("Value is outside acceptable bounds"),
        None => Err("Could not convert argument to expected type"),
    }
}

fn delete(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, text) = (args.key()?, String::from_utf8_lossy(args.bytes()?));
    let mut all = ctx.db.write::<Suggestions>(key)?;
    let removed = all.as_mut().and_then(|all| all.remove(&text).then(|| all.changed(1, DELETED)));
    ctx.reply.flag(removed.is_some());
    Ok(Done)
}

fn len(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    ctx.reply.int(ctx.db.read::<Suggestions>(args.key()?)?.map_or(0, Suggestions::len));
    Ok(Done)
}
