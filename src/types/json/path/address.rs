//! The location of a value by the names of members, where a `Place` has their indexes. So it stays valid when other
//! members of an object change.

use crate::types::json::limits::{Budget, Limit};
use crate::types::json::store::{Document, Place, ROOT};

pub struct Address(Vec<Link>);

enum Link {
    Name(Box<[u8]>),
    Index(usize),
}

impl Address {
    pub fn of_all(
        document: &Document,
        places: &[Place],
        budget: &mut Budget,
    ) -> Result<Vec<Self>, Limit> {
        places.iter().map(|place| Self::of(document, place, budget)).collect()
    }

    fn of(document: &Document, place: &[u32], budget: &mut Budget) -> Result<Self, Limit> {
        let (mut links, mut value) = (Vec::new(), document.root());
        for &index in &place[ROOT.len()..] {
            let (name, member) =
                value.members().nth(index as usize).expect("the place was just found");
            budget.spend_steps(value.lookup_steps() + name.len() / 8)?;
            links.push(if value.is_object() {
                Link::Name(name.into())
            } else {
                Link::Index(index as usize)
            });
            value = member;
        }
        Ok(Self(links))
    }

    pub fn find_in(&self, document: &Document) -> Option<Place> {
        let (mut place, mut value) = (Place::from_slice(ROOT), document.root());
        for link in &self.0 {
            let index;
            (index, value) = match *link {
                Link::Name(ref name) => value.find(name)?,
                Link::Index(index) => (index, value.get(index).filter(|_| value.is_array())?),
            };
            place.push(index as u32);
        }
        Some(place)
    }
}
