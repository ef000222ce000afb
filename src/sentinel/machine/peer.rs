//! Another Sentinel, as one group knows it. All groups share one link to it.

use std::cell::RefCell;
use std::rc::Rc;

use super::context::{Context, LinkId};
use super::link::{Link, Purpose};
use super::names::Address;

pub type SharedLink = Rc<RefCell<Link>>;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Vote {
    /// `None` before the first vote, and after a restart: the file keeps only the epoch.
    pub leader: Option<String>,
    pub epoch: u64,
}

impl Vote {
    pub fn leader_in(&self, epoch: u64) -> Option<&str> {
        self.leader.as_deref().filter(|_| self.epoch == epoch)
    }
}

pub struct Peer {
    pub id: String,
    pub link: SharedLink,
    pub down_since_ms: Option<u64>,
    pub hello_heard_at_ms: u64,
    pub hello_sent_at_ms: Option<u64>,
    pub asked_at_ms: Option<u64>,
    /// When it last said that the master is down, unless it has taken that back.
    pub agreed_at_ms: Option<u64>,
    pub vote: Vote,
    /// The last of our elections in which it has answered.
    pub answered_election: u64,
}

impl Peer {
    pub fn new(id: &str, link: SharedLink, now_ms: u64) -> Self {
        Self {
            id: id.into(),
            link,
            down_since_ms: None,
            hello_heard_at_ms: now_ms,
            hello_sent_at_ms: None,
            asked_at_ms: None,
            agreed_at_ms: None,
            vote: Vote::default(),
            answered_election: 0,
        }
    }

    pub fn address(&self) -> Address {
        self.link.borrow().address.clone()
    }
}

#[derive(Default)]
pub struct PeerLinks(Vec<SharedLink>);

impl PeerLinks {
    pub fn to(&mut self, address: &Address, now_ms: u64) -> SharedLink {
        let known = self.0.iter().find(|link| link.borrow().address == *address).cloned();
        known.unwrap_or_else(|| {
            let link = Rc::new(RefCell::new(Link::new(address.clone(), Purpose::Peer, now_ms)));
            self.0.push(link.clone());
            link
        })
    }

    pub fn find(&self, id: LinkId) -> Option<SharedLink> {
        self.0.iter().find(|link| link.borrow().is(id)).cloned()
    }

    /// The number of groups that use it.
    pub fn users(link: &SharedLink) -> usize {
        Rc::strong_count(link) - 1
    }

    pub fn drop_unused(&mut self, cx: &mut Context) {
        self.0
            .extract_if(.., |link| Self::users(link) == 0)
            .for_each(|link| link.borrow_mut().close(cx));
    }

    pub fn renew(&mut self, cx: &mut Context) {
        self.0.iter().for_each(|link| link.borrow_mut().renew(cx));
    }
}
