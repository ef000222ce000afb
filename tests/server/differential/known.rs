//! Where Spindle is known to answer unlike Redis 8.8, although only one of the answers is right.
//! `docs/compatibility.md` has the same list. A run prints how often it has met each.

use super::request::Request;
use crate::harness::Frame;

/// What `XINFO STREAM` tells of `XADD IDMP` and `XNACK`, which Spindle lacks.
pub const MISSING_STREAM_FIELDS: &[&str] = &[
    "idmp-duration",
    "idmp-maxsize",
    "pids-tracked",
    "iids-tracked",
    "iids-added",
    "iids-duplicates",
    "nacked-count",
];

pub struct Difference {
    pub title: &'static str,
    commands: &'static str,
    /// Of the request, Spindle's error and Redis's error.
    fits: fn(&Request, Option<&str>, Option<&str>) -> bool,
}

const DIFFERENCES: &[Difference] = &[
    Difference {
        title: "bad arguments around FIELDS get other errors",
        commands: "hexpire hexpireat hpexpire hpexpireat hgetex hsetex",
        fits: |_, ours, theirs| {
            [ours, theirs].iter().all(|error| error.is_some_and(|text| text.starts_with("ERR ")))
        },
    },
    Difference {
        title: "an option may follow the fields, or be repeated, only in Redis",
        commands: "hexpire hexpireat hpexpire hpexpireat hgetex hsetex",
        fits: |request, ours, _| ours.is_some() && has_stray_option(request),
    },
    Difference {
        title: "a score bound may begin with a space only in Redis",
        commands: "zcount zrange zrangestore zrangebyscore zrevrangebyscore zremrangebyscore",
        fits: |request, ours, _| {
            ours == Some("ERR min or max is not a float")
                && request.args().iter().any(|arg| arg.starts_with(' '))
        },
    },
    Difference {
        title: "an empty weight counts as 0 only in Spindle",
        commands: "sort sort_ro",
        fits: |_, ours, theirs| {
            ours.is_none()
                && theirs == Some("ERR One or more scores can't be converted into double")
        },
    },
];

fn has_stray_option(request: &Request) -> bool {
    const OPTIONS: &str = "NX XX GT LT FNX FXX EX PX EXAT PXAT PERSIST KEEPTTL";
    let is_option = |arg: &String| OPTIONS.split(' ').any(|name| arg.eq_ignore_ascii_case(name));
    let mut rest = request.args().iter().skip_while(|arg| !arg.eq_ignore_ascii_case("FIELDS"));
    rest.any(is_option)
        || request.args().windows(2).any(|pair| is_option(&pair[0]) && pair[0] == pair[1])
}

/// The known difference that accounts for these replies, if there is one.
pub fn explain(request: &Request, ours: &Frame, theirs: &Frame) -> Option<&'static Difference> {
    let [ours, theirs] = [ours, theirs].map(|reply| reply.is_error().then(|| reply.error()));
    DIFFERENCES.iter().find(|difference| {
        difference.commands.split(' ').any(|name| name == request.name)
            && (difference.fits)(request, ours.as_deref(), theirs.as_deref())
    })
}

/// Redis's reply to `XINFO STREAM`, less the [`MISSING_STREAM_FIELDS`].
pub fn without_missing_fields(reply: &Frame) -> Frame {
    let is_missing = |name: &Frame| {
        MISSING_STREAM_FIELDS.iter().any(|field| *name == Frame::Bulk(field.as_bytes().into()))
    };
    let kept = |items: &[Frame]| {
        let pairs = items.chunks(2).filter(|pair| !is_missing(&pair[0]));
        pairs.flatten().map(without_missing_fields).collect()
    };
    match reply {
        Frame::Array(items) => Frame::Array(kept(items)),
        Frame::Map(items) => Frame::Map(kept(items)),
        other => other.clone(),
    }
}
