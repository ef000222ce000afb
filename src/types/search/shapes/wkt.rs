//! Reads points and polygons in well-known text, such as `POLYGON((0 0, 0 1, 1 1, 0 0))`.

use super::surface::{Point, Surface};
use crate::base::number::parse_f64;

/// In all rings of one polygon.
pub const MAX_POINTS: usize = 100_000;

pub enum Parsed {
    Point(Point),
    /// The outline, and then the holes.
    Rings(Vec<Vec<Point>>),
}

pub fn parse(text: &[u8], surface: Surface) -> Result<Parsed, String> {
    let mut reader = Reader { rest: text, surface, points: 0 };
    let parsed = match reader.token() {
        kind if kind.eq_ignore_ascii_case(b"POINT") => match reader.list(Reader::point)?[..] {
            [point] => Parsed::Point(point),
            _ => return Err("Expected ')'".into()),
        },
        kind if kind.eq_ignore_ascii_case(b"POLYGON") => {
            Parsed::Rings(reader.list(|reader| reader.list(Reader::point))?)
        }
        _ => return Err("unknown geometry type".into()),
    };
    if reader.token().is_empty() { Ok(parsed) } else { Err("Too many tokens".into()) }
}

struct Reader<'a> {
    rest: &'a [u8],
    surface: Surface,
    points: usize,
}

impl<'a> Reader<'a> {
    /// A parenthesis, a comma or a word. It is empty at the end.
    fn token(&mut self) -> &'a [u8] {
        let text = self.rest.trim_ascii_start();
        let end = text.iter().position(|it| it.is_ascii_whitespace() || b"(),".contains(it));
        let (token, rest) = text.split_at(end.map_or(text.len(), |end| end.max(1)));
        self.rest = rest;
        token
    }

    fn list<T>(&mut self, item: impl Fn(&mut Self) -> Result<T, String>) -> Result<Vec<T>, String> {
        if self.token() != b"(" {
            return Err("Expected '('".into());
        }
        let mut items = Vec::new();
        loop {
            items.push(item(self)?);
            match self.token() {
                b"," => {}
                b")" => return Ok(items),
                _ => return Err("Expected ')'".into()),
            }
        }
    }

    fn point(&mut self) -> Result<Point, String> {
        self.points += 1;
        if self.points > MAX_POINTS {
            return Err(format!("a polygon can have at most {MAX_POINTS} points"));
        }
        let (x, y) =
            parse_f64(self.token()).zip(parse_f64(self.token())).ok_or("Expected a number")?;
        Ok(self.surface.point(x, y).ok_or("invalid geometry")?)
    }
}
