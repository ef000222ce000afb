//! `GEOSHAPE` fields: points and polygons, and an index that finds them by how they lie to another shape.

mod polygon;
mod surface;
#[cfg(test)]
mod tests;
mod wkt;

use std::collections::HashMap;

use roaring::RoaringBitmap;
use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, Envelope, RTree, RTreeNode};

use self::polygon::{OutOfTime, Place, Polygon};
pub use self::surface::Surface;
use self::surface::{Bounds, Point};

/// How a document's shape must lie to that of a query.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Relation {
    Within,
    Contains,
    Intersects,
    Disjoint,
}

#[derive(Clone, Debug)]
pub enum Shape {
    Point(Point),
    Polygon(Box<Polygon>),
}

impl Shape {
    /// Reads a `POINT` or a `POLYGON` in well-known text.
    pub fn parse(text: &[u8], surface: Surface) -> Result<Self, String> {
        Ok(match wkt::parse(text, surface)? {
            wkt::Parsed::Point(point) => Self::Point(point),
            wkt::Parsed::Rings(rings) => Self::Polygon(Box::new(Polygon::new(rings, surface)?)),
        })
    }

    fn bounds(&self) -> Bounds {
        match self {
            Self::Point(point) => AABB::from_point(*point),
            Self::Polygon(polygon) => polygon.bounds(),
        }
    }

    fn memory_bytes(&self) -> usize {
        let own = if let Self::Polygon(polygon) = self { polygon.memory_bytes() } else { 0 };
        own + size_of::<Self>() + 2 * size_of::<RTreeNode<Entry>>()
    }

    fn relates(
        &self,
        relation: Relation,
        other: &Self,
        is_out_of_time: &mut dyn FnMut() -> bool,
    ) -> Result<bool, OutOfTime> {
        use Relation::*;
        Ok(match (relation, self, other) {
            (Contains, ..) => other.relates(Within, self, is_out_of_time)?,
            (Disjoint, ..) => {
                !self.bounds().intersects(&other.bounds())
                    || !self.relates(Intersects, other, is_out_of_time)?
            }
            // In Redis, not even the same point is within a point.
            (Within, _, Self::Point(_)) => false,
            (Intersects, Self::Point(one), Self::Point(other)) => one == other,
            (Within, Self::Point(point), Self::Polygon(it)) => it.locate(*point) == Place::Inside,
            (Within, Self::Polygon(one), Self::Polygon(other)) => {
                one.is_within(other, is_out_of_time)?
            }
            (Intersects, Self::Polygon(one), Self::Polygon(other)) => {
                one.intersects(other, is_out_of_time)?
            }
            (Intersects, Self::Point(point), Self::Polygon(it))
            | (Intersects, Self::Polygon(it), Self::Point(point)) => {
                it.locate(*point) != Place::Outside
            }
        })
    }
}

/// The bounds of a shape, with its document.
type Entry = GeomWithData<Rectangle<Point>, u32>;

#[derive(Default)]
pub struct ShapeIndex {
    tree: RTree<Entry>,
    shapes: HashMap<u32, Box<[Shape]>>,
    shape_bytes: usize,
}

impl ShapeIndex {
    /// Replaces the shapes of a document.
    pub fn set(&mut self, document: u32, shapes: Vec<Shape>) {
        let entry = |shape: &Shape| Entry::new(shape.bounds().into(), document);
        for old in self.shapes.remove(&document).unwrap_or_default() {
            self.tree.remove(&entry(&old));
            self.shape_bytes -= old.memory_bytes();
        }
        for shape in &shapes {
            self.tree.insert(entry(shape));
            self.shape_bytes += shape.memory_bytes();
        }
        if !shapes.is_empty() {
            self.shapes.insert(document, shapes.into());
        } else if self.shapes.len() < self.shapes.capacity() / 8 {
            self.shapes.shrink_to_fit();
        }
    }

    /// The documents with a shape that has this relation to `other`. `None` if the time has run out.
    pub fn find(
        &self,
        relation: Relation,
        other: &Shape,
        is_out_of_time: &mut dyn FnMut() -> bool,
    ) -> Option<RoaringBitmap> {
        let candidates: RoaringBitmap = match relation {
            Relation::Disjoint => self.shapes.keys().copied().collect(),
            _ => self
                .tree
                .locate_in_envelope_intersecting(other.bounds())
                .map(|it| it.data)
                .collect(),
        };
        let mut found = RoaringBitmap::new();
        for document in candidates {
            for shape in &self.shapes[&document] {
                if is_out_of_time() {
                    return None;
                }
                if shape.relates(relation, other, is_out_of_time).ok()? {
                    found.insert(document);
                }
            }
        }
        Some(found)
    }

    pub fn memory_bytes(&self) -> usize {
        self.shape_bytes + self.shapes.capacity() * size_of::<(u32, Box<[Shape]>)>()
    }
}
