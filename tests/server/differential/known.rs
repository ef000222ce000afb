//! Where Spindle is known to answer unlike its peer, although only one of the answers is right.
//! `docs/compatibility.md` has the same list. A run prints how often it has met each.

use super::request::Request;
use crate::harness::Frame;

pub struct Difference {
    pub title: &'static str,
    commands: &'static str,
    /// Of Spindle's error and the peer's.
    fits: fn(Option<&str>, Option<&str>) -> bool,
}

pub const FROM_REDIS: &[Difference] = &[
    Difference {
        title: "an empty weight counts as 0 only in Spindle",
        commands: "sort sort_ro",
        fits: |ours, theirs| {
            ours.is_none()
                && theirs == Some("ERR One or more scores can't be converted into double")
        },
    },
    Difference {
        title: "XX may stand beside GT or LT, as in Valkey",
        commands: "hexpire hexpireat hpexpire hpexpireat",
        fits: |_, theirs| theirs == Some("ERR Multiple condition flags specified"),
    },
];

pub const FROM_VALKEY: &[Difference] = &[
    Difference {
        title: "the errors of commands that both have are Redis's",
        commands: "geosearch geosearchstore hsetex msetex set zscan",
        fits: |ours, theirs| ours.is_some() && theirs.is_some(),
    },
    Difference {
        title: "a bad time is refused even if the condition fails, as in Redis",
        commands: "hsetex",
        fits: |ours, _| {
            ours.is_some_and(|text| {
                text.starts_with("ERR invalid expire time")
                    || text.starts_with("ERR value is not an integer")
            })
        },
    },
    Difference {
        title: "an option that is given twice is refused, as in Redis",
        commands: "hsetex",
        fits: |ours, _| ours.is_some_and(|text| text.starts_with("ERR Only one of ")),
    },
    Difference {
        title: "an option may follow the fields, as in Redis",
        commands: "hsetex",
        fits: |ours, theirs| {
            ours.is_none() && theirs.is_some_and(|text| text.starts_with("ERR numfields"))
        },
    },
];

/// The one of these differences that accounts for the replies, if there is one.
pub fn explain<'a>(
    differences: &'a [Difference],
    request: &Request,
    ours: &Frame,
    theirs: &Frame,
) -> Option<&'a Difference> {
    let [ours, theirs] = [ours, theirs].map(|reply| reply.is_error().then(|| reply.error()));
    differences.iter().find(|difference| {
        difference.commands.split(' ').any(|name| name == request.name)
            && (difference.fits)(ours.as_deref(), theirs.as_deref())
    })
}
