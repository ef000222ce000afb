//! What a registered type is saved as.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Field<'a> {
    Signed(i64),
    Unsigned(u64),
    Float(f32),
    Double(f64),
    String(&'a [u8]),
}

/// Why the fields are no value of their type. It reads as a clause, such as "a counter is negative".
#[derive(Debug)]
pub struct Unreadable(pub &'static str);

const WRONG_FIELD: Unreadable = Unreadable("a value has a field of the wrong kind");

pub trait ReadFields {
    /// It fails after the last.
    fn next(&mut self) -> Result<Field<'_>, Unreadable>;

    fn unsigned(&mut self) -> Result<u64, Unreadable> {
        if let Field::Unsigned(number) = self.next()? { Ok(number) } else { Err(WRONG_FIELD) }
    }

    fn string(&mut self) -> Result<&[u8], Unreadable> {
        if let Field::String(bytes) = self.next()? { Ok(bytes) } else { Err(WRONG_FIELD) }
    }
}
