//! Sorted sets whose scores are places on the earth.

mod query;
mod search;

use self::query::Dialect;
use self::search::search;
use super::prelude::*;
use super::sorted_set::{AddOptions, add_scored};
use crate::base::long_double::LongDouble;
use crate::spec::FoundKeys;
use crate::value::SortedSet;
use crate::value::geo::Point;

pub fn commands() -> Vec<Command> {
    macro_rules! radius_syntax {
        ($center:literal, $store:literal) => {
            concat!(
                "key ",
                $center,
                " radius:float <M | KM | FT | MI> [WITHCOORD] [WITHDIST] [WITHHASH] ",
                "[COUNT count:int [ANY]] [ASC | DESC]",
                $store
            )
        };
    }
    macro_rules! search_syntax {
        ($keys:literal, $options:literal) => {
            concat!(
                $keys,
                " [FROMMEMBER member | FROMLONLAT <longitude:float latitude:float>] ",
                "<BYRADIUS radius:float <M | KM | FT | MI> ",
                "| BYBOX width:float height:float <M | KM | FT | MI> ",
                "| BYPOLYGON num-vertices:int <longitude:float latitude:float>...> ",
                "[ASC | DESC] [COUNT count:int [ANY]] ",
                $options
            )
        };
    }
    let reader = |name, arity, handler| {
        Command::new(name, arity, handler).flags(READONLY).keys(KeySpec::at(1, RO | ACCESS))
    };
    let old_storer = |name, words: u8, handler| {
        let store = |token| KeySpec::after(token, words.into(), OW | UPDATE);
        let command = Command::new(name, -i32::from(words), handler).flags(WRITE | DENY_OOM);
        let command =
            command.keys(KeySpec::at(1, RO | ACCESS)).keys(store("STORE")).keys(store("STOREDIST"));
        let command = command.find_keys(match words {
            5 => |request| source_and_destination(request, 5),
            _ => |request| source_and_destination(request, 6),
        });
        command.deprecated("6.2.0", "`GEOSEARCH` or `GEOSEARCHSTORE` with `BYRADIUS`")
    };
    let old_reader = |name, arity, handler| {
        reader(name, arity, handler).deprecated("6.2.0", "`GEOSEARCH` with `BYRADIUS`")
    };
    vec![
        Command::new("geoadd", -5, geoadd)
            .flags(WRITE | DENY_OOM)
            .keys(KeySpec::at(1, RW | UPDATE))
            .doc(
                "3.2.0",
                "key [NX | XX] [CH] <longitude:float latitude:float member>...",
                "Adds members at places, or moves them.",
            ),
        reader("geodist", -4, geodist).doc(
            "3.2.0",
            "key member1 member2 [M | KM | FT | MI]",
            "Measures the distance between two members.",
        ),
        reader("geohash", -2, geohash).doc(
            "3.2.0",
            "key [member...]",
            "Tells where members are, as geohashes.",
        ),
        reader("geopos", -2, geopos).doc(
            "3.2.0",
            "key [member...]",
            "Tells where members are, in degrees.",
        ),
        reader("geosearch", -7, |ctx, args| search(ctx, args, Dialect::Search)).doc(
            "6.2.0",
            search_syntax!("key", "[WITHCOORD] [WITHDIST] [WITHHASH]"),
            "Finds the members within a circle, a box or a polygon.",
        ),
        Command::new("geosearchstore", -8, |ctx, args| search(ctx, args, Dialect::SearchStore))
            .flags(WRITE | DENY_OOM)
            .keys(KeySpec::at(1, OW | UPDATE))
            .keys(KeySpec::at(2, RO | ACCESS))
            .doc(
                "6.2.0",
                search_syntax!("destination:key source:key", "[STOREDIST]"),
                "Stores the members within a circle or a box.",
            ),
        old_storer("georadius", 6, |ctx, args| {
            search(ctx, args, Dialect::AroundPoint { may_store: true })
        })
        .doc(
            "3.2.0",
            radius_syntax!("longitude:float latitude:float", " [STORE key | STOREDIST key]"),
            "Finds or stores the members near a place.",
        ),
        old_reader("georadius_ro", -6, |ctx, args| {
            search(ctx, args, Dialect::AroundPoint { may_store: false })
        })
        .doc(
            "3.2.10",
            radius_syntax!("longitude:float latitude:float", ""),
            "Finds the members near a place.",
        ),
        old_storer("georadiusbymember", 5, |ctx, args| {
            search(ctx, args, Dialect::AroundMember { may_store: true })
        })
        .doc(
            "3.2.0",
            radius_syntax!("member", " [STORE key | STOREDIST key]"),
            "Finds or stores the members near a member.",
        ),
        old_reader("georadiusbymember_ro", -5, |ctx, args| {
            search(ctx, args, Dialect::AroundMember { may_store: false })
        })
        .doc("3.2.10", radius_syntax!("member", ""), "Finds the members near a member."),
    ]
}

/// The last `STORE` or `STOREDIST` counts, while a key spec would find the first.
fn source_and_destination(request: Args, options_index: usize) -> FoundKeys {
    let (mut options, mut destination) = (request.skip(options_index), None);
    while let Some(option) = options.keyword() {
        if matches!(&*option, b"STORE" | b"STOREDIST") && options.next_word().is_some() {
            destination = Some((request.len() - options.len() - 1, OW | UPDATE));
        }
    }
    [(1, RO | ACCESS)].into_iter().chain(destination).collect()
}

fn parse_point(args: &mut Args) -> Result<Point, Error> {
    let (longitude, latitude) =
        (args.float_or(errors::NOT_A_FLOAT)?, args.float_or(errors::NOT_A_FLOAT)?);
    Point::new(longitude, latitude).ok_or_else(|| {
        format!("ERR invalid longitude,latitude pair {longitude:.6},{latitude:.6}").into()
    })
}

/// The length of the unit in metres.
fn parse_unit_m(args: &mut Args) -> Result<f64, Error> {
    args.choice(&[("M", 1.0), ("KM", 1000.0), ("FT", 0.3048), ("MI", 1609.34)])
        .map_err(|_| Error::new("ERR unsupported unit provided. please use M, KM, FT, MI"))
}

fn place_of(set: Option<&SortedSet>, member: &[u8]) -> Option<Point> {
    set?.score(member).map(Point::from_score)
}

/// With four decimal places, and a bulk string in both protocols.
fn reply_with_distance(reply: &mut Reply, distance: f64) {
    let scaled = (distance * 10_000.0).round_ties_even() as u64;
    reply.bulk(format!("{}.{:04}", scaled / 10_000, scaled % 10_000));
}

fn reply_with_point(reply: &mut Reply, point: Point) {
    reply.array(2);
    for degrees in [point.longitude, point.latitude] {
        reply.double_text(&LongDouble::from(degrees).to_text());
    }
}

fn geoadd(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, mut options) = (args.key()?, AddOptions::default());
    loop {
        match args.clone().keyword().as_deref() {
            Some(b"NX") => options.only_new = true,
            Some(b"XX") => options.only_existing = true,
            Some(b"CH") => options.counts_updates = true,
            _ => break,
        }
        args = args.skip(1);
    }
    if args.is_empty()
        || !args.len().is_multiple_of(3)
        || (options.only_new && options.only_existing)
    {
        return Err(errors::SYNTAX);
    }
    let mut members = Vec::new();
    while !args.is_empty() {
        let score = parse_point(&mut args)?.score();
        members.push((args.bytes()?, score));
    }
    add_scored(ctx, key, options, members.into_iter())
}

fn geodist(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, from, to) = (args.key()?, args.bytes()?, args.bytes()?);
    args.skip(1).finish()?;
    let unit_m = if args.is_empty() { 1.0 } else { parse_unit_m(&mut args)? };
    let set = ctx.db.read::<SortedSet>(key)?;
    match place_of(set, from).zip(place_of(set, to)) {
        Some((from, to)) => reply_with_distance(ctx.reply, from.distance_m(to) / unit_m),
        None => ctx.reply.null(),
    }
    Ok(Done)
}

fn geohash(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let set = ctx.db.read::<SortedSet>(args.key()?)?;
    ctx.reply.array(args.len());
    args.iter()
        .for_each(|member| ctx.reply.bulk_or_null(place_of(set, member).map(Point::geohash)));
    Ok(Done)
}

fn geopos(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let set = ctx.db.read::<SortedSet>(args.key()?)?;
    ctx.reply.array(args.len());
    for member in args.iter() {
        match place_of(set, member) {
            Some(point) => reply_with_point(ctx.reply, point),
            None => ctx.reply.null_array(),
        }
    }
    Ok(Done)
}
