//! Values of several words, each with a layout that only its own directive has.

use super::{
    Arity, Cause, Int, Syntax, WRONG_ARGUMENT_COUNT, as_utf8, parse_decimal, parse_memory, spaced,
};
use crate::base::number::parse_f64;
use crate::config::{HostAndPort, OutputLimit, OutputLimits, SavePoint, Statement};

pub struct Addresses;

impl Syntax for Addresses {
    type Value = Vec<String>;
    const ARITY: Arity = Arity::Many;

    fn parse(&self, words: &[&[u8]], value: &mut Vec<String>) -> Result<(), Cause> {
        if words.len() > 16 {
            return Err("Too many bind addresses specified.".into());
        }
        *value = words.iter().map(|word| as_utf8(word)).collect::<Result<_, _>>()?;
        Ok(())
    }

    fn show(&self, value: &Vec<String>) -> Vec<u8> {
        value.join(" ").into()
    }
}

pub struct SavePoints;

impl Syntax for SavePoints {
    type Value = Vec<SavePoint>;
    const ARITY: Arity = Arity::Cumulative;

    fn parse(&self, words: &[&[u8]], value: &mut Self::Value) -> Result<(), Cause> {
        let parse_point = |pair: &[&[u8]]| {
            let secs = parse_decimal(pair[0]).filter(|&secs| secs > 0)?;
            Some(SavePoint { secs, changes: parse_decimal(pair.get(1)?)? })
        };
        let points: Option<_> = words.chunks(2).map(parse_point).collect();
        *value = points.ok_or("Invalid save parameters")?;
        Ok(())
    }

    fn show(&self, value: &Self::Value) -> Vec<u8> {
        spaced(value.iter().flat_map(|point| [point.secs, point.changes]))
    }
}

/// Each line declares a user. What its rules mean is not known here.
pub struct UserLines;

impl Syntax for UserLines {
    type Value = Vec<Statement>;
    const ARITY: Arity = Arity::Many;

    fn parse(&self, words: &[&[u8]], value: &mut Self::Value) -> Result<(), Cause> {
        let name = words.first().ok_or(WRONG_ARGUMENT_COUNT)?;
        if value.iter().any(|earlier| earlier[0] == *name) {
            return Err(
                "Duplicate user found. A user can only be defined once in config files".into()
            );
        }
        value.push(words.iter().map(|word| word.to_vec()).collect());
        Ok(())
    }

    fn show(&self, value: &Self::Value) -> Vec<u8> {
        value.concat().join(&b' ')
    }
}

/// Each line is kept as its words. What they mean is not known here.
pub struct Statements;

impl Syntax for Statements {
    type Value = Vec<Statement>;
    const ARITY: Arity = Arity::Many;

    fn parse(&self, words: &[&[u8]], value: &mut Self::Value) -> Result<(), Cause> {
        value.extend((!words.is_empty()).then(|| words.iter().map(|word| word.to_vec()).collect()));
        Ok(())
    }

    fn show(&self, value: &Self::Value) -> Vec<u8> {
        value.concat().join(&b' ')
    }
}

/// Each line gives a command a new name.
pub struct Renames;

impl Syntax for Renames {
    type Value = Vec<[Vec<u8>; 2]>;
    const ARITY: Arity = Arity::Many;

    fn parse(&self, words: &[&[u8]], value: &mut Self::Value) -> Result<(), Cause> {
        let names: [&[u8]; 2] = words.try_into().map_err(|_| WRONG_ARGUMENT_COUNT)?;
        value.push(names.map(Vec::from));
        Ok(())
    }

    fn show(&self, value: &Self::Value) -> Vec<u8> {
        value.concat().join(&b' ')
    }
}

/// Groups of class, hard limit, soft limit and seconds. A class that is not named stays as it is.
pub struct BufferLimits;

impl Syntax for BufferLimits {
    type Value = OutputLimits;
    const ARITY: Arity = Arity::Many;

    fn parse(&self, words: &[&[u8]], value: &mut OutputLimits) -> Result<(), Cause> {
        let fault = |what| format!("{what} in buffer limit configuration.");
        let (groups, []) = words.as_chunks() else {
            return Err(fault("Wrong number of arguments"));
        };
        for [class, hard, soft, secs] in groups {
            let limit = match class.to_ascii_lowercase().as_slice() {
                b"normal" => &mut value.normal,
                b"replica" | b"slave" => &mut value.replica,
                b"pubsub" => &mut value.pubsub,
                _ => return Err(fault("Invalid client class specified")),
            };
            let (Some(hard_bytes), Some(soft_bytes), Some(soft_secs)) =
                (parse_memory(hard), parse_memory(soft), parse_decimal(secs))
            else {
                return Err(fault("Error in hard, soft or soft_seconds setting"));
            };
            *limit = OutputLimit { hard_bytes, soft_bytes, soft_secs };
        }
        Ok(())
    }

    fn show(&self, value: &OutputLimits) -> Vec<u8> {
        let classes =
            [("normal", value.normal), ("slave", value.replica), ("pubsub", value.pubsub)];
        spaced(classes.map(|(class, OutputLimit { hard_bytes, soft_bytes, soft_secs })| {
            format!("{class} {hard_bytes} {soft_bytes} {soft_secs}")
        }))
    }
}

/// A host and a port, or `no one`.
pub struct MasterAddress;

impl Syntax for MasterAddress {
    type Value = Option<HostAndPort>;
    const ARITY: Arity = Arity::Many;

    fn parse(&self, words: &[&[u8]], value: &mut Self::Value) -> Result<(), Cause> {
        *value = match words {
            [] => None,
            [_, _] if words.join(&b' ').eq_ignore_ascii_case(b"no one") => None,
            [host, port] => Some(HostAndPort::parse(host, port)?),
            _ => return Err(WRONG_ARGUMENT_COUNT.into()),
        };
        Ok(())
    }

    fn show(&self, value: &Self::Value) -> Vec<u8> {
        value
            .iter()
            .flat_map(|HostAndPort { host, port }| format!("{host} {port}").into_bytes())
            .collect()
    }
}

/// For a master, a replica, and a forked child.
pub struct OomScores;

impl Syntax for OomScores {
    type Value = [i32; 3];
    const ARITY: Arity = Arity::Many;

    fn parse(&self, words: &[&[u8]], value: &mut [i32; 3]) -> Result<(), Cause> {
        let words: [&[u8]; 3] = words.try_into().map_err(|_| WRONG_ARGUMENT_COUNT)?;
        for (score, word) in value.iter_mut().zip(words) {
            Int(-2000, 2000).parse(&[word], score).map_err(
                |_| "Invalid oom-score-adj-values, elements must be between -2000 and 2000.",
            )?;
        }
        Ok(())
    }

    fn show(&self, value: &[i32; 3]) -> Vec<u8> {
        spaced(value)
    }
}

pub struct Percentiles;

impl Syntax for Percentiles {
    type Value = Vec<f64>;
    const ARITY: Arity = Arity::Many;

    fn parse(&self, words: &[&[u8]], value: &mut Vec<f64>) -> Result<(), Cause> {
        let numbers: Option<Vec<f64>> = words.iter().map(|word| parse_f64(word)).collect();
        *value = numbers.ok_or("Invalid latency-tracking-info-percentiles parameters")?;
        match value.iter().all(|number| (0.0..=100.0).contains(number)) {
            true => Ok(()),
            false => {
                Err("latency-tracking-info-percentiles parameters should sit between [0.0,100.0]"
                    .into())
            }
        }
    }

    fn show(&self, value: &Vec<f64>) -> Vec<u8> {
        spaced(value)
    }
}
