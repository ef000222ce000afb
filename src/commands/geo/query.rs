//! Reads what the six search commands ask for.

use super::{parse_point, parse_unit_m, place_of};
use crate::commands::prelude::*;
use crate::value::SortedSet;
use crate::value::geo::{Area, Point, Polygon, Shape};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    /// `GEORADIUS`.
    AroundPoint {
        may_store: bool,
    },
    /// `GEORADIUSBYMEMBER`.
    AroundMember {
        may_store: bool,
    },
    Search,
    SearchStore,
}

impl Dialect {
    fn is_search(self) -> bool {
        matches!(self, Self::Search | Self::SearchStore)
    }

    fn has_store_options(self) -> bool {
        matches!(
            self,
            Self::AroundPoint { may_store: true } | Self::AroundMember { may_store: true }
        )
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    NearestFirst,
    FarthestFirst,
}

#[derive(Clone, Copy)]
enum Center {
    Point(Point),
    /// `None` where the key is missing.
    Member(Option<Point>),
    OfPolygon(Point),
}

#[derive(Default)]
pub struct Query<'a> {
    center: Option<Center>,
    shape: Option<Shape>,
    /// The length of the unit in which distances are given.
    pub unit_m: f64,
    pub order: Option<Order>,
    pub count: Option<usize>,
    /// The first `count` that are found will do.
    pub takes_any: bool,
    pub with_distance: bool,
    pub with_score: bool,
    pub with_point: bool,
    pub destination: Option<Key<'a>>,
    pub stores_distance: bool,
}

impl<'a> Query<'a> {
    /// `args` are the words after the keys, and `set` is the source.
    pub fn parse(
        request: Args<'a>,
        mut args: Args<'a>,
        dialect: Dialect,
        set: Option<&SortedSet>,
    ) -> Result<Self, Error> {
        let mut query = Self::default();
        match dialect {
            Dialect::Search => {}
            Dialect::SearchStore => query.destination = request.skip(1).next_key(),
            // Without the key, Redis does not read the radius either.
            Dialect::AroundMember { .. } if set.is_none() => args = args.skip(3),
            Dialect::AroundMember { .. } => {
                query.read_member(&mut args, set)?;
                query.read_circle(&mut args)?;
            }
            Dialect::AroundPoint { .. } => {
                query.center = Some(Center::Point(parse_point(&mut args)?));
                query.read_circle(&mut args)?;
            }
        }
        while let Some(option) = args.keyword() {
            if !(dialect.is_search() && query.read_area(&option, &mut args, set)?) {
                query.read_option(&option, &mut args, dialect)?;
            }
        }
        query.check(request.get(0).unwrap_or_default(), dialect)?;
        if query.count.is_some() && !query.takes_any {
            query.order.get_or_insert(Order::NearestFirst);
        }
        Ok(query)
    }

    /// `None` only where the key is missing.
    pub fn area(&self) -> Option<Area> {
        let (Center::Point(center) | Center::OfPolygon(center) | Center::Member(Some(center))) =
            self.center?
        else {
            return None;
        };
        Some(Area { center, shape: self.shape.clone()? })
    }

    pub fn is_by_polygon(&self) -> bool {
        matches!(self.shape, Some(Shape::Polygon(_)))
    }

    /// The number of details that come with each member.
    pub fn details(&self) -> usize {
        [self.with_distance, self.with_score, self.with_point].into_iter().map(usize::from).sum()
    }

    /// Returns whether `option` names a center or a shape. It may replace an earlier one of its own kind.
    fn read_area(
        &mut self,
        option: &[u8],
        args: &mut Args,
        set: Option<&SortedSet>,
    ) -> Result<bool, Error> {
        match (option, args.len(), self.center, &self.shape) {
            (b"FROMMEMBER", 1.., None | Some(Center::Member(_)), _) => {
                self.read_member(args, set)?
            }
            (b"FROMLONLAT", 2.., None | Some(Center::Point(_)), _) => {
                self.center = Some(Center::Point(parse_point(args)?));
            }
            (b"BYRADIUS", 2.., _, None | Some(Shape::Circle { .. })) => self.read_circle(args)?,
            (b"BYBOX", 3.., _, None | Some(Shape::Box { .. })) => self.read_box(args)?,
            (b"BYPOLYGON", 2.., None, None)
            | (b"BYPOLYGON", 2.., Some(Center::OfPolygon(_)), _) => self.read_polygon(args)?,
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn read_option(
        &mut self,
        option: &[u8],
        args: &mut Args<'a>,
        dialect: Dialect,
    ) -> Result<(), Error> {
        match option {
            b"WITHDIST" => self.with_distance = true,
            b"WITHHASH" => self.with_score = true,
            b"WITHCOORD" => self.with_point = true,
            b"ANY" => self.takes_any = true,
            b"ASC" => self.order = Some(Order::NearestFirst),
            b"DESC" => self.order = Some(Order::FarthestFirst),
            b"COUNT" => {
                let count = usize::try_from(args.int()?).ok().filter(|&count| count > 0);
                self.count = Some(count.ok_or(Error::new("ERR COUNT must be > 0"))?);
            }
            b"STORE" | b"STOREDIST" if dialect.has_store_options() => {
                (self.destination, self.stores_distance) =
                    (Some(args.key()?), option == b"STOREDIST");
            }
            b"STOREDIST" if dialect == Dialect::SearchStore => self.stores_distance = true,
            _ => return Err(errors::SYNTAX),
        }
        Ok(())
    }

    fn read_member(&mut self, args: &mut Args, set: Option<&SortedSet>) -> Result<(), Error> {
        let place = place_of(set, args.bytes()?);
        if place.is_none() && set.is_some() {
            return Err(Error::new("ERR could not decode requested zset member"));
        }
        self.center = Some(Center::Member(place));
        Ok(())
    }

    fn read_circle(&mut self, args: &mut Args) -> Result<(), Error> {
        let radius = args.float_or(Error::new("ERR need numeric radius"))?;
        if radius < 0.0 {
            return Err(Error::new("ERR radius cannot be negative"));
        }
        self.unit_m = parse_unit_m(args)?;
        self.shape = Some(Shape::Circle { radius_m: radius * self.unit_m });
        Ok(())
    }

    fn read_box(&mut self, args: &mut Args) -> Result<(), Error> {
        let width = args.float_or(Error::new("ERR need numeric width"))?;
        let height = args.float_or(Error::new("ERR need numeric height"))?;
        if width < 0.0 || height < 0.0 {
            return Err(Error::new("ERR height or width cannot be negative"));
        }
        self.unit_m = parse_unit_m(args)?;
        self.shape =
            Some(Shape::Box { width_m: width * self.unit_m, height_m: height * self.unit_m });
        Ok(())
    }

    fn read_polygon(&mut self, args: &mut Args) -> Result<(), Error> {
        const BAD_COUNT: Error = Error::new("ERR invalid number of vertices");
        let count = i32::try_from(args.int_or(BAD_COUNT)?).or(Err(BAD_COUNT))?;
        if count < 3 || count as usize > args.len() / 2 {
            return Err(Error::new("ERR GEOSEARCH BYPOLYGON must have at least 3 vertices"));
        }
        let polygon = Polygon((0..count).map(|_| parse_point(args)).collect::<Result<_, _>>()?);
        (self.center, self.unit_m) = (Some(Center::OfPolygon(polygon.center())), 1.0);
        self.shape = Some(Shape::Polygon(polygon));
        Ok(())
    }

    fn check(&self, command: &[u8], dialect: Dialect) -> Result<(), Error> {
        if self.destination.is_some() && self.details() > 0 {
            let store =
                if dialect.is_search() { "GEOSEARCHSTORE" } else { "STORE option in GEORADIUS" };
            let text = format!(
                "ERR {store} is not compatible with WITHDIST, WITHHASH and WITHCOORD options"
            );
            return Err(text.into());
        }
        let missing = match (self.center, &self.shape) {
            (None, _) => Some("FROMMEMBER or FROMLONLAT"),
            (_, None) => Some("BYRADIUS and BYBOX"),
            _ => None,
        };
        if let Some(options) = missing.filter(|_| dialect.is_search()) {
            let start = format!("ERR exactly one of {options} can be specified for ");
            return Err(errors::about(&start, command, ""));
        }
        if self.takes_any && self.count.is_none() {
            return Err(Error::new("ERR the ANY argument requires COUNT argument"));
        }
        Ok(())
    }
}
