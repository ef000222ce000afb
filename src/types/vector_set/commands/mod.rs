//! The commands of vector sets.

mod read;
mod similar;
mod vector;
mod write;

use crate::commands::Family;
use crate::commands::prelude::*;
use crate::types::common::{Handler, reader};

pub fn commands() -> Family {
    let writer = |name, arity, handler: Handler| {
        Command::new(name, arity, handler).flags(WRITE).keys(KeySpec::at(1, RW | ACCESS | UPDATE))
    };
    let commands = vec![
        writer("vadd", -5, write::add).flags(DENY_OOM).doc(
            "8.0.0",
            "key [REDUCE dim:int] <FP32 blob | VALUES <count:int value:float...>> element [CAS] \
             [NOQUANT | BIN | Q8] [EF effort:int] [SETATTR attributes] [M links:int]",
            "Adds an element to a vector set, or replaces its vector.",
        ),
        writer("vrem", 3, write::remove).doc("8.0.0", "key element", "Removes an element from a vector set."),
        writer("vsetattr", 4, write::set_attributes).flags(FAST).doc(
            "8.0.0",
            "key element json",
            "Sets an element's attributes, or removes them if the text is empty.",
        ),
        reader("vsim", -4, similar::similar).doc(
            "8.0.0",
            "key <ELE element | FP32 blob | VALUES <count:int value:float...>> [WITHSCORES] [WITHATTRIBS] \
             [COUNT count:int] [EPSILON distance:float] [EF effort:int] [FILTER expression] \
             [FILTER-EF effort:int] [TRUTH] [NOTHREAD]",
            "Finds the elements that are most similar to a vector or to another element.",
        ),
        reader("vcard", 2, read::count).flags(FAST).doc("8.0.0", "key", "Counts a vector set's elements."),
        reader("vdim", 2, read::dimensions).flags(FAST).doc("8.0.0", "key", "Gives the dimensions of a set's vectors."),
        reader("vemb", -3, read::embedding).flags(FAST).doc(
            "8.0.0",
            "key element [RAW]",
            "Gives an element's vector, as nearly as it is stored.",
        ),
        reader("vgetattr", 3, read::attributes).flags(FAST).doc("8.0.0", "key element", "Gives an element's attributes."),
        reader("vinfo", 2, read::info).flags(FAST).doc("8.0.0", "key", "Describes a vector set."),
        reader("vismember", 3, read::is_member).doc("8.2.0", "key element", "Tells whether a vector set has an element."),
        reader("vlinks", -3, read::links).flags(FAST).doc(
            "8.0.0",
            "key element [WITHSCORES]",
            "Lists an element's neighbors in each layer of the graph.",
        ),
        reader("vrandmember", -2, read::random).doc("8.0.0", "key [count:int]", "Picks elements of a vector set at random."),
        reader("vrange", -4, read::range).doc(
            "8.4.0",
            "key start end [count:int]",
            "Lists a vector set's elements between two names, in order.",
        ),
    ];
    Family::new("vectorset", None, commands)
}
