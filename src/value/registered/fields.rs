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

/// How the fields of a value stand in a file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Framing {
    /// Each comes after its kind, and a mark after the last, as for a module's type.
    Tagged,
    /// Only the type knows what comes next. A signed number takes eight bytes.
    Bare,
}

/// Each method fails after the last field, and at one that is tagged as another kind.
pub trait ReadFields {
    fn signed(&mut self) -> Result<i64, Unreadable>;
    fn unsigned(&mut self) -> Result<u64, Unreadable>;
    fn double(&mut self) -> Result<f64, Unreadable>;
    fn string(&mut self) -> Result<&[u8], Unreadable>;
}
