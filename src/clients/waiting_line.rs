//! Clients that wait for the same thing, and get it in the order in which they came.

use std::collections::{BTreeMap, HashMap};

use crate::base::ids::ConnId;

#[derive(Default)]
pub struct WaitingLine {
    by_ticket: BTreeMap<u64, ConnId>,
    tickets: HashMap<ConnId, u64>,
    last_ticket: u64,
}

impl WaitingLine {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.tickets.is_empty()
    }

    pub fn len(&self) -> usize {
        self.tickets.len()
    }

    pub fn contains(&self, id: &ConnId) -> bool {
        self.tickets.contains_key(id)
    }

    /// A client that is in the line already keeps its place.
    pub fn insert(&mut self, id: ConnId) {
        self.last_ticket += 1;
        self.by_ticket.insert(*self.tickets.entry(id).or_insert(self.last_ticket), id);
    }

    pub fn remove(&mut self, id: &ConnId) {
        if let Some(ticket) = self.tickets.remove(id) {
            self.by_ticket.remove(&ticket);
        }
    }

    pub fn pop_first(&mut self) -> Option<ConnId> {
        let (_, id) = self.by_ticket.pop_first()?;
        self.tickets.remove(&id);
        Some(id)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn clients_leave_in_the_order_in_which_they_first_came() {
        let mut line = WaitingLine::default();
        [7, 3, 5, 7, 1].into_iter().for_each(|id| line.insert(ConnId(id)));
        line.remove(&ConnId(5));
        assert!(std::iter::from_fn(|| line.pop_first()).eq([7, 3, 1].map(ConnId)));
        assert!(line.is_empty());
    }
}
