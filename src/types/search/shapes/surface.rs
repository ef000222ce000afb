//! All that differs between the plane and the sphere. On the sphere a point is a longitude and a latitude in degrees,
//! and an edge is the shorter arc of a great circle.

use std::cmp::Ordering;

use rstar::AABB;

pub type Point = [f64; 2];
pub type Bounds = AABB<Point>;
type Vector = [f64; 3];

/// Beyond this, areas would overflow.
pub const MAX_COORDINATE: f64 = 1e100;
/// A point counts as on a line if rounding can account for its distance.
const ROUNDING: f64 = 4.0 * f64::EPSILON;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Surface {
    Flat,
    #[default]
    Spherical,
}

impl Surface {
    /// The one way in which a point is held, or `None` if it is too far out. Degrees wrap around.
    pub(super) fn point(self, x: f64, y: f64) -> Option<Point> {
        let wrapped = |degrees: f64| match degrees {
            ..=-180.0 | 180.0.. => 180.0 - (180.0 - degrees).rem_euclid(360.0),
            _ => degrees,
        };
        (x.abs() <= MAX_COORDINATE && y.abs() <= MAX_COORDINATE).then(|| match (self, wrapped(y)) {
            (Self::Flat, _) => [x, y],
            (_, y) if y.abs() <= 90.0 => [wrapped(x), y],
            (_, y) => [wrapped(x + 180.0), 180f64.copysign(y) - y],
        })
    }

    /// How far east `to` lies of `from`, by the shorter way.
    pub(super) fn eastward(self, from: Point, to: Point) -> f64 {
        match to[0] - from[0] {
            step if self == Self::Spherical && step > 180.0 => step - 360.0,
            step if self == Self::Spherical && step <= -180.0 => step + 360.0,
            step => step,
        }
    }

    /// `Greater` if `point` is on the left of the line through `from` and `to`.
    pub(super) fn side(self, from: Point, to: Point, point: Point) -> Ordering {
        let (area, error) = match self {
            Self::Flat => {
                let one = (to[0] - from[0]) * (point[1] - from[1]);
                let other = (to[1] - from[1]) * (point[0] - from[0]);
                (one - other, one.abs() + other.abs())
            }
            Self::Spherical => {
                let origin = vector(from);
                let (a, b) = (minus(vector(to), origin), minus(vector(point), origin));
                let normal = [0, 1, 2]
                    .map(|i| a[(i + 1) % 3] * b[(i + 2) % 3] - a[(i + 2) % 3] * b[(i + 1) % 3]);
                (dot(normal, origin), dot(a, a).sqrt() + dot(b, b).sqrt())
            }
        };
        if area.abs() <= ROUNDING * error { Ordering::Equal } else { area.total_cmp(&0.0) }
    }

    /// Positive if the step from `a` to `b` goes the way of that from `c` to `d`, and greater for a longer one.
    pub(super) fn alignment(self, [a, b]: [Point; 2], [c, d]: [Point; 2]) -> f64 {
        let [a, b, c, d] = [a, b, c, d].map(|point| match self {
            Self::Flat => [point[0], point[1], 0.0],
            Self::Spherical => vector(point),
        });
        dot(minus(b, a), minus(d, c))
    }

    pub(super) fn midpoint(self, from: Point, to: Point) -> Point {
        if self == Self::Flat {
            return [0, 1].map(|axis| from[axis].midpoint(to[axis]));
        }
        let (from, to) = (vector(from), vector(to));
        let [x, y, z] = [0, 1, 2].map(|axis| from[axis] + to[axis]);
        [y.atan2(x), z.atan2(x.hypot(y))].map(f64::to_degrees)
    }

    /// The area between an edge and the x-axis or the equator. It is positive for one that runs eastward above that.
    pub(super) fn area_below(self, from: Point, to: Point) -> f64 {
        let step = self.eastward(from, to);
        if self == Self::Flat {
            return step * from[1].midpoint(to[1]);
        }
        let [step, one, other] = [step, from[1], to[1]].map(|it| (it.to_radians() / 2.0).tan());
        2.0 * (step * (one + other)).atan2(1.0 + one * other)
    }

    /// An arc bulges towards the pole. One that passes 180 degrees gets all longitudes.
    pub(super) fn bounds(self, from: Point, to: Point) -> Bounds {
        let plain = AABB::from_corners(from, to);
        if self == Self::Flat {
            return plain;
        }
        let ([west, south], [east, north]) = (plain.lower(), plain.upper());
        let shrink = (self.eastward(from, to).to_radians() / 2.0).cos();
        let bulge = |y: f64| y.max(y.to_radians().tan().atan2(shrink).to_degrees());
        let (west, east) = if east - west >= 180.0 { (-180.0, 180.0) } else { (west, east) };
        AABB::from_corners([west, -bulge(-south)], [east, bulge(north)])
    }
}

fn vector([longitude, latitude]: Point) -> Vector {
    let ((y, x), (z, radius)) = (longitude.to_radians().sin_cos(), latitude.to_radians().sin_cos());
    [x * radius, y * radius, z]
}

fn minus(one: Vector, other: Vector) -> Vector {
    [0, 1, 2].map(|axis| one[axis] - other[axis])
}

fn dot(one: Vector, other: Vector) -> f64 {
    one[0] * other[0] + one[1] * other[1] + one[2] * other[2]
}
