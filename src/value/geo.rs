//! Places on the earth as scores of a sorted set, and the ranges of scores that a search must read.
//!
//! A score interleaves the bits of a column and a row in a grid over the map, so every cell of a coarser
//! grid is one range of scores. Stored scores and printed distances must equal Redis's, and that fixes
//! the constants and the order of the floating-point operations.

use std::f64::consts::PI;
use std::ops::Range;

const EARTH_RADIUS_M: f64 = 6_372_797.560_856;
const HALF_EQUATOR_M: f64 = 20_037_726.37;
const RADIANS_PER_DEGREE: f64 = PI / 180.0;

/// The bits of a score for each axis.
const FINEST_LEVEL: u32 = 26;

const LONGITUDE: Axis = Axis { limit: 180.0 };
/// Where the web's Mercator map ends.
const LATITUDE: Axis = Axis { limit: 85.051_128_78 };
/// The axis of the textual geohash.
const FULL_LATITUDE: Axis = Axis { limit: 90.0 };

/// The degrees from `-limit` to `limit`, in `2^level` slices.
#[derive(Clone, Copy)]
struct Axis {
    limit: f64,
}

impl Axis {
    fn slice_at(self, degrees: f64, level: u32) -> u32 {
        ((degrees + self.limit) / (2.0 * self.limit) * f64::from(1 << level)) as u32
    }

    fn extent(self, slice: u32, level: u32) -> Range<f64> {
        let edge = |slice: f64| slice / f64::from(1 << level) * (2.0 * self.limit) - self.limit;
        edge(slice.into())..edge(f64::from(slice) + 1.0)
    }

    fn middle(self, slice: u32) -> f64 {
        let extent = self.extent(slice, FINEST_LEVEL);
        ((extent.start + extent.end) / 2.0).clamp(-self.limit, self.limit)
    }
}

/// In degrees.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Point {
    pub longitude: f64,
    pub latitude: f64,
}

impl Point {
    /// `None` for a point that is off the map.
    pub fn new(longitude: f64, latitude: f64) -> Option<Self> {
        (longitude.abs() <= LONGITUDE.limit && latitude.abs() <= LATITUDE.limit)
            .then_some(Self { longitude, latitude })
    }

    /// The middle of the score's cell. Any score stands for some point, since `ZADD` can store any.
    pub fn from_score(score: f64) -> Self {
        let bits = score as i128 as u64;
        let bits = if score >= u64::MAX as f64 { 0 } else { bits };
        Self {
            longitude: LONGITUDE.middle(even_bits(bits >> 1)),
            latitude: LATITUDE.middle(even_bits(bits)),
        }
    }

    pub fn score(self) -> f64 {
        Cell::around(self, FINEST_LEVEL).bits() as f64
    }

    /// The standard geohash. A score has no bits for the last character.
    pub fn geohash(self) -> [u8; 11] {
        const ALPHABET: &[u8; 32] = b"0123456789bcdefghjkmnpqrstuvwxyz";
        let row = FULL_LATITUDE.slice_at(self.latitude, FINEST_LEVEL);
        let bits = Cell { row, ..Cell::around(self, FINEST_LEVEL) }.bits();
        std::array::from_fn(|index| {
            let shift = (2 * FINEST_LEVEL as usize).checked_sub(5 * (index + 1));
            ALPHABET[shift.map_or(0, |shift| (bits >> shift) as usize % ALPHABET.len())]
        })
    }

    /// Along the surface, by the haversine formula.
    pub fn distance_m(self, other: Self) -> f64 {
        let across = ((radians(other.longitude) - radians(self.longitude)) / 2.0).sin();
        if across == 0.0 {
            return self.north_south_distance_m(other);
        }
        let (from, to) = (radians(self.latitude), radians(other.latitude));
        let along = ((to - from) / 2.0).sin();
        let haversine = along * along + from.cos() * to.cos() * across * across;
        2.0 * EARTH_RADIUS_M * haversine.sqrt().min(1.0).asin()
    }

    fn north_south_distance_m(self, other: Self) -> f64 {
        EARTH_RADIUS_M * (radians(other.latitude) - radians(self.latitude)).abs()
    }
}

fn radians(degrees: f64) -> f64 {
    degrees * RADIANS_PER_DEGREE
}

#[derive(Clone, Debug)]
pub enum Shape {
    Circle { radius_m: f64 },
    Box { width_m: f64, height_m: f64 },
    Polygon(Polygon),
}

/// Its edges are straight on the map, so none crosses the 180th meridian.
#[derive(Clone, Debug)]
pub struct Polygon(pub Vec<Point>);

impl Polygon {
    /// The point on the surface above the mean of the corners.
    pub fn center(&self) -> Point {
        let [x, y, z] = self.0.iter().fold([0.0; 3], |[x, y, z], corner| {
            let (longitude, latitude) = (radians(corner.longitude), radians(corner.latitude));
            [
                x + latitude.cos() * longitude.cos(),
                y + latitude.cos() * longitude.sin(),
                z + latitude.sin(),
            ]
        });
        Point {
            longitude: y.atan2(x) / RADIANS_PER_DEGREE,
            latitude: z.atan2(x.hypot(y)) / RADIANS_PER_DEGREE,
        }
    }

    /// Whether a line from the point to the east crosses an odd number of edges.
    fn contains(&self, point: Point) -> bool {
        let edges = self.0.iter().zip(self.0.last().into_iter().chain(&self.0));
        let crossed = edges.filter(|(from, to)| {
            let (run, rise) = (to.longitude - from.longitude, to.latitude - from.latitude);
            (from.latitude > point.latitude) != (to.latitude > point.latitude)
                && point.longitude < from.longitude + run * (point.latitude - from.latitude) / rise
        });
        crossed.count() % 2 == 1
    }

    fn span(&self, degrees: fn(&Point) -> f64) -> Range<f64> {
        let all = || self.0.iter().map(degrees);
        all().fold(f64::INFINITY, f64::min)..all().fold(f64::NEG_INFINITY, f64::max)
    }
}

#[derive(Clone, Debug)]
pub struct Area {
    pub center: Point,
    pub shape: Shape,
}

impl Area {
    /// The distance from the center, for a point that lies within the area.
    pub fn distance_within_m(&self, point: Point) -> Option<f64> {
        match self.shape {
            Shape::Circle { radius_m } => {
                Some(self.center.distance_m(point)).filter(|&distance_m| distance_m <= radius_m)
            }
            Shape::Box { width_m, height_m } => {
                let abreast = Point { longitude: self.center.longitude, ..point };
                let is_within = point.north_south_distance_m(self.center) <= height_m / 2.0
                    && point.distance_m(abreast) <= width_m / 2.0;
                is_within.then(|| self.center.distance_m(point))
            }
            Shape::Polygon(ref polygon) => {
                polygon.contains(point).then(|| self.center.distance_m(point))
            }
        }
    }

    /// Up to nine disjoint ranges of scores that cover the area, the center's first.
    pub fn score_ranges(&self) -> Vec<Range<f64>> {
        const NEIGHBOURS: [(i32, i32); 9] =
            [(0, 0), (0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)];
        let (longitudes, latitudes) = self.bounds();
        let mut home = Cell::around(self.center, self.likely_level());
        let covers = |home: Cell| {
            home.moved(0, 1).latitudes().end >= latitudes.end
                && home.moved(0, -1).latitudes().start <= latitudes.start
                && home.moved(1, 0).longitudes().end >= longitudes.end
                && home.moved(-1, 0).longitudes().start <= longitudes.start
        };
        // A polygon may lie far to one side of its center.
        let most_steps = if matches!(self.shape, Shape::Polygon(_)) { FINEST_LEVEL } else { 1 };
        for _ in 0..most_steps {
            if !covers(home) && home.level > 1 {
                home = Cell::around(self.center, home.level - 1);
            }
        }
        let reaches = |direction: i32, cell: Range<f64>, bounds: &Range<f64>| match direction {
            -1 if home.level > 1 => bounds.start <= cell.start || bounds.start.is_nan(),
            1 if home.level > 1 => bounds.end >= cell.end || bounds.end.is_nan(),
            _ => true,
        };
        let mut ranges = Vec::with_capacity(NEIGHBOURS.len());
        for (east, north) in NEIGHBOURS {
            let scores = home.moved(east, north).scores();
            if reaches(east, home.longitudes(), &longitudes)
                && reaches(north, home.latitudes(), &latitudes)
                && !ranges.contains(&scores)
            {
                ranges.push(scores);
            }
        }
        ranges
    }

    /// The longitudes and latitudes that the area spans.
    fn bounds(&self) -> (Range<f64>, Range<f64>) {
        let (half_width_m, half_height_m) = match self.shape {
            Shape::Circle { radius_m } => (radius_m, radius_m),
            Shape::Box { width_m, height_m } => (width_m / 2.0, height_m / 2.0),
            Shape::Polygon(ref polygon) => {
                return (
                    polygon.span(|corner| corner.longitude),
                    polygon.span(|corner| corner.latitude),
                );
            }
        };
        let Point { longitude, latitude } = self.center;
        let rise = half_height_m / EARTH_RADIUS_M / RADIANS_PER_DEGREE;
        // A width spans the most degrees at the edge that is nearer to the pole.
        let polar_edge = if latitude < 0.0 { latitude - rise } else { latitude + rise };
        let run = half_width_m / EARTH_RADIUS_M / radians(polar_edge).cos() / RADIANS_PER_DEGREE;
        (longitude - run..longitude + run, latitude - rise..latitude + rise)
    }

    /// The level whose cells are about as large as the area.
    fn likely_level(&self) -> u32 {
        let reach_m = match self.shape {
            Shape::Circle { radius_m } => radius_m,
            Shape::Box { width_m, height_m } => (width_m / 2.0).hypot(height_m / 2.0),
            Shape::Polygon(Polygon(ref corners)) => {
                corners.iter().map(|&corner| self.center.distance_m(corner)).fold(0.0, f64::max)
            }
        };
        let doubled = std::iter::successors(Some(reach_m), |reach_m| Some(reach_m * 2.0));
        let doublings = doubled.take(64).take_while(|&reach_m| reach_m < HALF_EQUATOR_M).count();
        // Cells narrow towards the poles.
        let narrowings = [66.0, 80.0].iter().filter(|&&at| self.center.latitude.abs() > at).count();
        (doublings.saturating_sub(1 + narrowings) as u32).clamp(1, FINEST_LEVEL)
    }
}

/// A cell of the grid that has `2^level` columns and as many rows.
#[derive(Clone, Copy)]
struct Cell {
    column: u32,
    row: u32,
    level: u32,
}

impl Cell {
    fn around(point: Point, level: u32) -> Self {
        let column = LONGITUDE.slice_at(point.longitude, level);
        Self { column, row: LATITUDE.slice_at(point.latitude, level), level }
    }

    /// The grid wraps around. A point on the map's far edge lies in a slice beyond the last, and
    /// stays there unless it moves along that axis.
    fn moved(self, east: i32, north: i32) -> Self {
        let step = |slice: u32, by: i32| match by {
            0 => slice,
            _ => slice.wrapping_add_signed(by) % (1 << self.level),
        };
        Self { column: step(self.column, east), row: step(self.row, north), ..self }
    }

    fn longitudes(self) -> Range<f64> {
        LONGITUDE.extent(self.column, self.level)
    }

    fn latitudes(self) -> Range<f64> {
        LATITUDE.extent(self.row, self.level)
    }

    fn bits(self) -> u64 {
        spread(self.column) << 1 | spread(self.row)
    }

    fn scores(self) -> Range<f64> {
        let score = |bits: u64| (bits << (2 * (FINEST_LEVEL - self.level))) as f64;
        score(self.bits())..score(self.bits() + 1)
    }
}

/// Mask `n` keeps every other run of `2^n` bits.
const RUN_MASKS: [u64; 6] = {
    let (mut masks, mut n) = ([0; 6], 0);
    while n < masks.len() {
        masks[n] = u64::MAX / ((1 << (1 << n)) + 1);
        n += 1;
    }
    masks
};

/// Moves bit `n` to bit `2n`.
fn spread(bits: u32) -> u64 {
    (0..5).rev().fold(bits.into(), |bits, n| (bits | bits << (1 << n)) & RUN_MASKS[n])
}

/// Moves bit `2n` to bit `n`.
fn even_bits(bits: u64) -> u32 {
    (0..5).fold(bits & RUN_MASKS[0], |bits, n| (bits | bits >> (1 << n)) & RUN_MASKS[n + 1]) as u32
}

#[cfg(test)]
mod tests {
    use super::*;

    fn random_point(rng: &mut fastrand::Rng) -> Point {
        Point::new(rng.f64() * 360.0 - 180.0, rng.f64() * 160.0 - 80.0).unwrap()
    }

    #[test]
    fn a_score_keeps_a_point_to_within_a_metre() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..5000 {
            let point = random_point(&mut rng);
            let stored = Point::from_score(point.score());
            assert!(point.distance_m(stored) < 1.0);
            assert_eq!(stored.score(), point.score());
        }
    }

    #[test]
    fn any_score_is_a_point_on_the_map() {
        for score in [f64::INFINITY, f64::NEG_INFINITY, -1.0, 0.5, 1e19, 1e300] {
            let point = Point::from_score(score);
            assert_eq!(Point::new(point.longitude, point.latitude), Some(point));
        }
    }

    #[test]
    fn the_ranges_hold_each_point_of_an_area_once() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut points_within = 0;
        for _ in 0..3000 {
            let (center, size_m) = (random_point(&mut rng), 10f64.powf(rng.f64() * 5.5));
            let shape = match rng.bool() {
                true => Shape::Circle { radius_m: size_m },
                false => Shape::Box { width_m: size_m * 2.0, height_m: size_m * rng.f64() * 2.0 },
            };
            let area = Area { center, shape };
            let ranges = area.score_ranges();
            for _ in 0..20 {
                let mut offset = || (rng.f64() - 0.5) * size_m / 30_000.0;
                let longitude = (center.longitude + offset() + 540.0) % 360.0 - 180.0;
                let Some(point) = Point::new(longitude, center.latitude + offset()) else {
                    continue;
                };
                if area.distance_within_m(Point::from_score(point.score())).is_some() {
                    let holders = ranges.iter().filter(|range| range.contains(&point.score()));
                    assert_eq!(holders.count(), 1, "{area:?} {point:?}");
                    points_within += 1;
                }
            }
        }
        assert!(points_within > 10_000);
    }

    #[test]
    fn the_ranges_hold_each_point_of_a_polygon_once() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..3000 {
            let (origin, size) = (random_point(&mut rng), 10f64.powf(rng.f64() * 4.5 - 2.0));
            let mut nearby = || Point {
                longitude: (origin.longitude + (rng.f64() - 0.5) * size).clamp(-179.9, 179.9),
                latitude: (origin.latitude + (rng.f64() - 0.5) * size).clamp(-85.0, 85.0),
            };
            let polygon = Polygon((0..5).map(|_| nearby()).collect());
            let area = Area { center: polygon.center(), shape: Shape::Polygon(polygon) };
            let ranges = area.score_ranges();
            for score in (0..20).map(|_| nearby().score()) {
                let holders = ranges.iter().filter(|range| range.contains(&score)).count();
                assert!(
                    holders == 1 || area.distance_within_m(Point::from_score(score)).is_none(),
                    "{area:?}"
                );
            }
        }
    }
}
