//! This node's view of the cluster: the members, who owns which slot, and the epochs. It is what `nodes.conf` holds.
//!
//! Only a master has slots, and nothing refers to a member that has been removed.

use std::collections::{BTreeMap, HashMap};
use std::ops::{Index, IndexMut};
use std::rc::Rc;

use super::id::NodeId;
use super::member::{Member, Place, Role};
use crate::base::slot::Slot;
use crate::base::slot_set::SlotSet;

/// The first member is this node.
pub(super) const MYSELF: Place = Place(0);
/// Bounds what other nodes can make this one remember.
const MAX_MEMBERS: usize = 2 * Slot::COUNT;

/// A slot whose keys are being moved one by one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Transfer {
    To(Place),
    From(Place),
}

pub struct Topology {
    members: Vec<Option<Member>>,
    places: HashMap<NodeId, Place>,
    owners: Box<[Option<Place>; Slot::COUNT]>,
    /// This node's again. Each command asks for one, and this is small enough to stay in the processor's cache.
    own_slots: SlotSet,
    pub(super) transfers: BTreeMap<Slot, Transfer>,
    pub(super) current_epoch: u64,
    pub(super) last_vote_epoch: u64,
    is_ok: bool,
    layout_version: u64,
}

/// What commands ask.
impl Topology {
    #[inline]
    pub fn is_ok(&self) -> bool {
        self.is_ok
    }

    /// It grows whenever a slot's owner, this node's role or [`is_ok`](Self::is_ok) changes.
    #[inline]
    pub fn layout_version(&self) -> u64 {
        self.layout_version
    }

    pub fn current_epoch(&self) -> u64 {
        self.current_epoch
    }

    #[inline]
    pub fn myself(&self) -> &Member {
        &self[MYSELF]
    }

    pub fn my_master(&self) -> Option<&Member> {
        self.master_of(self.myself())
    }

    pub fn master_of(&self, member: &Member) -> Option<&Member> {
        member.master().map(|place| &self[place])
    }

    pub fn replicas_of(&self, master: &Member) -> impl Iterator<Item = &Member> {
        let role = Role::Replica(Some(master.place));
        self.members().filter(move |member| member.role == role)
    }

    /// A replica goes by its master's.
    pub fn epoch_of(&self, member: &Member) -> u64 {
        self.master_of(member).unwrap_or(member).config_epoch
    }

    pub fn members(&self) -> impl Iterator<Item = &Member> {
        self.members.iter().flatten()
    }

    pub fn member_count(&self) -> usize {
        self.places.len()
    }

    pub fn find(&self, id: &[u8]) -> Option<&Member> {
        self.place_of(&NodeId::parse(id)?).map(|place| &self[place])
    }

    #[inline]
    pub fn owner(&self, slot: Slot) -> Option<&Member> {
        self.owner_place(slot).map(|place| &self[place])
    }

    #[inline]
    pub fn is_mine(&self, slot: Slot) -> bool {
        self.own_slots.contains(slot)
    }

    /// Whether all commands about the slot run here: it is this node's, not on the move, and the cluster is up.
    #[inline]
    pub fn is_settled_here(&self, slot: Slot) -> bool {
        self.is_ok
            && self.is_mine(slot)
            && (self.transfers.is_empty() || !self.transfers.contains_key(&slot))
    }

    /// The member that has all of these slots, if one has.
    pub fn sole_owner(&self, slots: &SlotSet) -> Option<&Member> {
        let owner = self.owner(slots.iter().next()?)?;
        slots.iter().all(|slot| self.owner_place(slot) == Some(owner.place)).then_some(owner)
    }

    /// Whether any slot is being moved key by key.
    pub fn has_transfers(&self) -> bool {
        !self.transfers.is_empty()
    }

    /// Whether the slot is this node's or its master's.
    #[inline]
    pub fn is_my_shards(&self, slot: Slot) -> bool {
        self.owner_place(slot) == Some(self.shard_master())
    }

    #[inline]
    pub fn migrating_to(&self, slot: Slot) -> Option<&Member> {
        match self.transfers.get(&slot)? {
            Transfer::To(place) => Some(&self[*place]),
            Transfer::From(_) => None,
        }
    }

    #[inline]
    pub fn importing_from(&self, slot: Slot) -> Option<&Member> {
        match self.transfers.get(&slot)? {
            Transfer::From(place) => Some(&self[*place]),
            Transfer::To(_) => None,
        }
    }

    pub fn slots_of(&self, member: &Member) -> SlotSet {
        let slots = Slot::all().filter(|&slot| self.owner_place(slot) == Some(member.place));
        slots.take(member.slot_count).collect()
    }

    /// Each run of slots that has one owner, as its first slot, its last, and that owner.
    pub fn ranges(&self) -> impl Iterator<Item = (Slot, Slot, &Member)> {
        let mut start = 0;
        self.owners.chunk_by(|one, next| one == next).filter_map(move |run| {
            start += run.len();
            Some((Slot::new(start - run.len())?, Slot::new(start - 1)?, &self[run[0]?]))
        })
    }
}

/// What the state machine changes.
impl Topology {
    pub(super) fn new(myself: Member) -> Self {
        Self {
            places: HashMap::from([(myself.id, MYSELF)]),
            members: vec![Some(myself)],
            owners: Box::new([None; Slot::COUNT]),
            own_slots: SlotSet::default(),
            transfers: BTreeMap::new(),
            current_epoch: 0,
            last_vote_epoch: 0,
            is_ok: false,
            layout_version: 0,
        }
    }

    pub(super) fn place_of(&self, id: &NodeId) -> Option<Place> {
        self.places.get(id).copied()
    }

    /// Every place but this node's that may hold a member.
    pub(super) fn other_places(&self) -> std::ops::Range<u16> {
        1..self.members.len() as u16
    }

    pub(super) fn get(&self, place: Place) -> Option<&Member> {
        self.members[usize::from(place.0)].as_ref()
    }

    #[inline]
    pub(super) fn owner_place(&self, slot: Slot) -> Option<Place> {
        self.owners[slot.index()]
    }

    /// This node, or else its master.
    #[inline]
    pub(super) fn shard_master(&self) -> Place {
        self.myself().master().unwrap_or(MYSELF)
    }

    pub(super) fn shard_slots(&self) -> Rc<SlotSet> {
        let master = &self[self.shard_master()];
        master.slots.get_or_init(|| self.slots_of(master).into()).clone()
    }

    /// More than half of the voters.
    pub(super) fn quorum(&self) -> usize {
        self.members().filter(|member| member.is_voter()).count() / 2 + 1
    }

    /// `None` if its id is taken, or there is no room.
    pub(super) fn add(&mut self, mut member: Member) -> Option<Place> {
        if self.places.len() == MAX_MEMBERS || self.places.contains_key(&member.id) {
            return None;
        }
        if self.places.len() == self.members.len() {
            self.members.push(None);
        }
        let index = self.members.iter().rposition(Option::is_none)?;
        member.place = Place(index as u16);
        self.places.insert(member.id, member.place);
        Some(self.members[index].insert(member).place)
    }

    /// The id must be free.
    pub(super) fn rename(&mut self, place: Place, id: NodeId) {
        let old = std::mem::replace(&mut self[place].id, id);
        self.places.remove(&old);
        self.places.insert(id, place);
    }

    pub(super) fn remove(&mut self, place: Place) {
        self.pass_slots(place, None);
        self.transfers.retain(|_, (Transfer::To(other) | Transfer::From(other))| *other != place);
        for member in self.members.iter_mut().flatten() {
            member.reports.retain(|&(reporter, _)| reporter != place);
            member.last_voted_for.take_if(|(successor, _)| *successor == place);
            if member.master() == Some(place) {
                member.role = Role::Replica(None);
            }
        }
        if let Some(member) = self.members[usize::from(place.0)].take() {
            self.places.remove(&member.id);
        }
    }

    pub(super) fn assign(&mut self, slot: Slot, owner: Option<Place>) {
        let old = std::mem::replace(&mut self.owners[slot.index()], owner);
        _ = if owner == Some(MYSELF) {
            self.own_slots.insert(slot)
        } else {
            self.own_slots.remove(slot)
        };
        old.into_iter().for_each(|old| self[old].slot_count -= 1);
        owner.into_iter().for_each(|owner| self[owner].slot_count += 1);
        self.layout_version += 1;
        old.into_iter().chain(owner).for_each(|place| _ = self[place].slots.take());
    }

    pub(super) fn pass_slots(&mut self, from: Place, to: Option<Place>) {
        self.slots_of(&self[from]).iter().for_each(|slot| self.assign(slot, to));
    }

    /// A master that becomes a replica is left without slots.
    pub(super) fn set_role(&mut self, place: Place, role: Role) {
        if let Role::Replica(master) = role {
            self.pass_slots(place, None);
            self[place].has_had_replicas = false;
            master.into_iter().for_each(|master| self[master].has_had_replicas = true);
        }
        self[place].role = role;
        self.layout_version += u64::from(place == MYSELF);
    }

    pub(super) fn set_ok(&mut self, is_ok: bool) {
        self.is_ok = is_ok;
        self.layout_version += 1;
    }
}

impl Index<Place> for Topology {
    type Output = Member;

    #[inline]
    fn index(&self, place: Place) -> &Member {
        self.get(place).expect("nothing refers to a member that has been removed")
    }
}

impl IndexMut<Place> for Topology {
    fn index_mut(&mut self, place: Place) -> &mut Member {
        let member = self.members[usize::from(place.0)].as_mut();
        member.expect("nothing refers to a member that has been removed")
    }
}
