//! The message by which Sentinels find each other, and spread the outcome of a failover.

use std::fmt::{self, Display};

use super::info::is_id;
use super::names::{Address, parse_address};

pub const HELLO_CHANNEL: &str = "__sentinel__:hello";

/// Epochs travel as signed integers.
pub const MAX_EPOCH: u64 = i64::MAX as u64;

#[derive(Debug, PartialEq, Eq)]
pub struct Hello<'a> {
    pub sender: Address,
    pub id: &'a str,
    pub current_epoch: u64,
    pub group: &'a str,
    pub master: Address,
    pub config_epoch: u64,
}

impl<'a> Hello<'a> {
    /// The fields are counted from both ends, since the name between them may hold commas.
    pub fn parse(message: &'a [u8]) -> Option<Self> {
        let mut front = str::from_utf8(message).ok()?.splitn(5, ',');
        let sender = parse_address(front.next()?.as_bytes(), front.next()?.as_bytes())?;
        let id = front.next().filter(|id| is_id(id.as_bytes()))?;
        let current_epoch = parse_epoch(front.next()?.as_bytes())?;
        let mut back = front.next()?.rsplitn(4, ',');
        let config_epoch = parse_epoch(back.next()?.as_bytes())?;
        let (port, host) = (back.next()?, back.next()?);
        let master = parse_address(host.as_bytes(), port.as_bytes())?;
        Some(Self { sender, id, current_epoch, group: back.next()?, master, config_epoch })
    }
}

impl Display for Hello<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { sender, id, current_epoch, group, master, config_epoch } = self;
        write!(f, "{},{},{id},{current_epoch},", sender.host, sender.port)?;
        write!(f, "{group},{},{},{config_epoch}", master.host, master.port)
    }
}

pub fn parse_epoch(text: &[u8]) -> Option<u64> {
    str::from_utf8(text).ok()?.parse().ok().filter(|&epoch| epoch <= MAX_EPOCH)
}
