//! What a registered type is saved as.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Field<'a> {
    Signed(i64),
    Unsigned(u64),
    Float(f32),
    Double(f64),
    String(&'a [u8]),
    /// Begins a long string. Its bytes follow as [`Piece`](Self::Piece)s, which later parts may hold.
    StringStart {
        len: usize,
        /// What the pieces come to, if they are in the form of [`lzf`](crate::base::lzf).
        compressed_len: Option<usize>,
    },
    Piece(&'a [u8]),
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
    /// Unlike any other, it may have 4 GiB or more.
    fn long_string(&mut self) -> Result<&[u8], Unreadable> {
        self.string()
    }

    /// Reads a string that is too long to be held twice. `receive` gets the length that is announced, and the next piece.
    fn string_in_pieces(
        &mut self,
        receive: &mut dyn FnMut(usize, &[u8]),
    ) -> Result<(), Unreadable> {
        self.string().map(|bytes| receive(bytes.len(), bytes))
    }
}
