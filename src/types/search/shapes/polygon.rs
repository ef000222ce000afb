//! A polygon with holes, held as a tree of its edges. Each edge has the inside on its left.

use std::cmp::Ordering::{Equal, Greater, Less};

use rstar::{AABB, Envelope, RTree, RTreeNode, RTreeObject};

use super::surface::{Bounds, MAX_COORDINATE, Point, Surface};

/// How many pairs of edges that lie close together the check of one polygon may compare.
const MAX_COMPARISONS: usize = 2_000_000;
const INVALID: &str = "invalid geometry";

pub struct OutOfTime;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    Inside,
    OnBoundary,
    Outside,
}

#[derive(Clone, Copy, Debug)]
struct Edge {
    from: Point,
    to: Point,
    bounds: Bounds,
    ring: u32,
}

impl RTreeObject for Edge {
    type Envelope = Bounds;

    fn envelope(&self) -> Bounds {
        self.bounds
    }
}

#[derive(Clone, Copy, Debug)]
struct Ring {
    first_edge: [Point; 2],
    /// The latitude of the pole that it runs around.
    pole: Option<f64>,
}

#[derive(Clone, Debug)]
pub struct Polygon {
    surface: Surface,
    edges: RTree<Edge>,
    /// The outline, and then the holes.
    rings: Vec<Ring>,
}

impl Polygon {
    /// A ring may run either way, and need not repeat its first point.
    pub(super) fn new(
        point_lists: Vec<Vec<Point>>,
        surface: Surface,
    ) -> Result<Self, &'static str> {
        let (mut edges, mut rings) = (Vec::new(), Vec::new());
        for (ring, mut points) in (0..).zip(point_lists) {
            points.extend(points.first().copied());
            points.dedup();
            let sum = |term: fn(Surface, Point, Point) -> f64| -> f64 {
                points.windows(2).map(|ends| term(surface, ends[0], ends[1])).sum()
            };
            let (area, turn) = (sum(Surface::area_below), sum(Surface::eastward));
            if points.len() < 4 {
                return Err(INVALID);
            }
            let circles_pole = surface == Surface::Spherical && turn.abs() > 180.0;
            let encloses_its_left = (area > 0.0) == circles_pole;
            if encloses_its_left != (ring == 0) {
                points.reverse();
            }
            let pole = circles_pole.then(|| 90f64.copysign(area * turn));
            rings.push(Ring { first_edge: [points[0], points[1]], pole });
            edges.extend(points.windows(2).map(|ends| Edge {
                from: ends[0],
                to: ends[1],
                bounds: surface.bounds(ends[0], ends[1]),
                ring,
            }));
        }
        let polygon = Self { surface, edges: RTree::bulk_load(edges), rings };
        polygon.check().map(|()| polygon)
    }

    /// No ring may cross any or touch itself, and each hole must lie in what the other rings leave.
    fn check(&self) -> Result<(), &'static str> {
        let mut comparisons = 0;
        let mut charge = |count: usize| {
            comparisons += count;
            if comparisons > MAX_COMPARISONS { Err("the polygon is too intricate") } else { Ok(()) }
        };
        for edge in &self.edges {
            for other in self.near(edge.bounds).filter(|other| !std::ptr::eq(*other, edge)) {
                charge(1)?;
                let held = [other.from, other.to].map(|end| self.holds(edge, end));
                let touches_own_ring = edge.ring == other.ring && held[0] && other.from != edge.to;
                if touches_own_ring || held == [true; 2] || self.cross(edge, other) {
                    return Err(INVALID);
                }
            }
        }
        for (number, hole) in (0..).zip(&self.rings).skip(1) {
            let point = self.surface.midpoint(hole.first_edge[0], hole.first_edge[1]);
            charge(self.rings.len() / 16 + self.near(northward(point)).count())?;
            if self.locate_without(point, Some(number)) == Place::Outside {
                return Err(INVALID);
            }
        }
        Ok(())
    }

    pub(super) fn bounds(&self) -> Bounds {
        let bounds = self.edges.root().envelope();
        self.rings[0].pole.map_or(bounds, |pole| bounds.merged(&AABB::from_point([0.0, pole])))
    }

    pub(super) fn memory_bytes(&self) -> usize {
        let edge_bytes = self.edges.size() * size_of::<RTreeNode<Edge>>() * 3 / 2;
        size_of::<Self>() + edge_bytes + self.rings.capacity() * size_of::<Ring>()
    }

    pub(super) fn locate(&self, point: Point) -> Place {
        self.locate_without(point, None)
    }

    /// Counts the edges that lie to the north of the point.
    fn locate_without(&self, point: Point, skipped_ring: Option<u32>) -> Place {
        let counts = |ring: u32| Some(ring) != skipped_ring;
        let around_pole = (0..).zip(&self.rings).filter(|(_, ring)| ring.pole == Some(90.0));
        let mut crossings = around_pole.filter(|(number, _)| counts(*number)).count();
        for edge in self.near(northward(point)).filter(|edge| counts(edge.ring)) {
            if self.holds(edge, point) {
                return Place::OnBoundary;
            }
            let runs_east = self.surface.eastward(edge.from, edge.to) > 0.0;
            let [west, east] = if runs_east { [edge.from, edge.to] } else { [edge.to, edge.from] };
            let spans = self.surface.eastward(west, point) >= 0.0
                && self.surface.eastward(point, east) > 0.0
                && west[0] != east[0];
            crossings += usize::from(spans && self.surface.side(west, east, point) == Less);
        }
        if crossings % 2 == 1 { Place::Inside } else { Place::Outside }
    }

    pub(super) fn intersects(
        &self,
        other: &Self,
        is_out_of_time: &mut dyn FnMut() -> bool,
    ) -> Result<bool, OutOfTime> {
        for edge in self.near(other.bounds()) {
            if is_out_of_time() {
                return Err(OutOfTime);
            }
            let meets = |it: &Edge| {
                self.cross(edge, it) || self.holds(edge, it.from) || self.holds(it, edge.from)
            };
            if other.near(edge.bounds).any(meets) {
                return Ok(true);
            }
        }
        let starts_in = |one: &Self, other: &Self| other.locate(one.rings[0].first_edge[0]);
        Ok(starts_in(self, other) != Place::Outside || starts_in(other, self) != Place::Outside)
    }

    /// Their boundaries may touch.
    pub(super) fn is_within(
        &self,
        other: &Self,
        is_out_of_time: &mut dyn FnMut() -> bool,
    ) -> Result<bool, OutOfTime> {
        Ok(self.keeps_out_of(Place::Outside, other, None, is_out_of_time)?
            && other.keeps_out_of(Place::Inside, self, Some(self.bounds()), is_out_of_time)?)
    }

    /// Whether no stretch of the boundary, or of its part in `area`, lies in this place of `other`, and none runs
    /// against an edge of that.
    fn keeps_out_of(
        &self,
        place: Place,
        other: &Self,
        area: Option<Bounds>,
        is_out_of_time: &mut dyn FnMut() -> bool,
    ) -> Result<bool, OutOfTime> {
        let surface = self.surface;
        for edge in self.near(area.unwrap_or_else(|| self.bounds())) {
            let near: Vec<_> = other.near(edge.bounds).collect();
            if near.iter().any(|it| self.cross(edge, it)) {
                return Ok(false);
            }
            let corners = near.iter().map(|it| it.from).filter(|it| self.holds(edge, *it));
            let mut cuts: Vec<_> = corners.chain([edge.from, edge.to]).collect();
            let distance =
                |point: &Point| surface.alignment([edge.from, *point], [edge.from, *point]);
            cuts.sort_by(|one, other| distance(one).total_cmp(&distance(other)));
            cuts.dedup();
            for ends in cuts.windows(2) {
                if is_out_of_time() {
                    return Err(OutOfTime);
                }
                let shared = near.iter().find(|it| ends.iter().all(|end| self.holds(it, *end)));
                let strays = match shared {
                    Some(it) => surface.alignment([ends[0], ends[1]], [it.from, it.to]) < 0.0,
                    None => other.locate(surface.midpoint(ends[0], ends[1])) == place,
                };
                if strays {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    fn near(&self, bounds: Bounds) -> impl Iterator<Item = &Edge> {
        self.edges.locate_in_envelope_intersecting(bounds)
    }

    /// Whether the point lies on the edge, whose ends count.
    fn holds(&self, edge: &Edge, point: Point) -> bool {
        self.surface.side(edge.from, edge.to, point) == Equal
            && self.surface.alignment([edge.from, point], [point, edge.to]) >= 0.0
    }

    /// Whether each passes from one side of the other to its other side. The last term rules out arcs whose circles
    /// cross on the far side of the sphere.
    fn cross(&self, one: &Edge, other: &Edge) -> bool {
        let side = |edge: &Edge, point| self.surface.side(edge.from, edge.to, point);
        let first = side(one, other.from);
        matches!(first, Less | Greater)
            && side(one, other.to) == first.reverse()
            && side(other, one.to) == first
            && side(other, one.from) == first.reverse()
    }
}

fn northward(point: Point) -> Bounds {
    AABB::from_corners(point, [point[0], MAX_COORDINATE])
}
