//! Pauses, during which clients' commands wait and the data stands still.
//!
//! Each purpose has a pause of its own, so that ending one leaves the others in force.

use std::time::Instant;

use super::waiting_line::WaitingLine;
use crate::base::ids::ConnId;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// `CLIENT PAUSE`.
    Client,
    Failover,
    Shutdown,
    /// Slots are changing hands.
    Migration,
}

impl Purpose {
    const ALL: [Self; 4] = [Self::Client, Self::Failover, Self::Shutdown, Self::Migration];
}

/// The commands that wait. The stricter kind is the greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    /// Those that replicas might have to be told of.
    Write,
    All,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pause {
    pub kind: Kind,
    /// `None` lasts until it is ended.
    pub until: Option<Instant>,
}

#[derive(Default)]
pub struct Pauses {
    by_purpose: [Option<Pause>; Purpose::ALL.len()],
    /// The strictest kind in force.
    kind: Option<Kind>,
    /// The clients whose next command waits.
    waiting: WaitingLine,
}

impl Pauses {
    #[inline]
    pub fn kind(&self) -> Option<Kind> {
        self.kind
    }

    pub fn iter(&self) -> impl Iterator<Item = (Purpose, Pause)> {
        Purpose::ALL.into_iter().zip(self.by_purpose).filter_map(|(why, pause)| Some((why, pause?)))
    }

    /// A purpose that has a pause already keeps the stricter kind and the later end.
    pub fn begin(&mut self, purpose: Purpose, new: Pause) {
        let pause = self.by_purpose[purpose as usize].get_or_insert(new);
        pause.kind = pause.kind.max(new.kind);
        pause.until = pause.until.zip(new.until).map(|(old, new)| old.max(new));
        self.kind = self.kind.max(Some(new.kind));
    }

    /// Returns the clients that should try their commands again, in the order of their arrival.
    pub fn end(&mut self, purpose: Purpose) -> Vec<ConnId> {
        self.by_purpose[purpose as usize] = None;
        self.kind = self.iter().map(|(_, pause)| pause.kind).max();
        std::iter::from_fn(|| self.waiting.pop_first()).collect()
    }

    /// The pause that runs out first.
    #[inline]
    pub fn next_end(&self) -> Option<(Instant, Purpose)> {
        self.kind?;
        let ends = self.iter().filter_map(|(purpose, pause)| Some((pause.until?, purpose)));
        ends.min_by_key(|&(until, _)| until)
    }

    pub fn hold(&mut self, id: ConnId) {
        self.waiting.insert(id);
    }

    pub fn holds(&self, id: ConnId) -> bool {
        self.waiting.contains(&id)
    }

    pub fn held_clients(&self) -> usize {
        self.waiting.len()
    }

    pub fn forget(&mut self, id: ConnId) {
        self.waiting.remove(&id);
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn each_purpose_keeps_its_own_pause() {
        let (soon, mut pauses) = (Instant::now(), Pauses::default());
        let later = soon + Duration::from_secs(1);
        pauses.begin(Purpose::Failover, Pause { kind: Kind::Write, until: None });
        pauses.begin(Purpose::Client, Pause { kind: Kind::All, until: Some(soon) });
        pauses.begin(Purpose::Client, Pause { kind: Kind::Write, until: Some(later) });
        assert_eq!(pauses.kind(), Some(Kind::All));
        assert_eq!(pauses.next_end(), Some((later, Purpose::Client)));

        [7, 2, 7].into_iter().for_each(|id| pauses.hold(ConnId(id)));
        assert_eq!(pauses.end(Purpose::Client), [ConnId(7), ConnId(2)]);
        assert_eq!((pauses.kind(), pauses.next_end()), (Some(Kind::Write), None));
        pauses.end(Purpose::Failover);
        assert_eq!(pauses.kind(), None);
    }
}
