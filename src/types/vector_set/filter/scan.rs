//! Takes pieces off the start of a text, for expressions and attributes alike.

/// Takes the bytes at the start of `text` that `belongs` holds for.
pub fn take_while<'a>(text: &mut &'a [u8], belongs: impl Fn(u8) -> bool) -> &'a [u8] {
    let (taken, rest) = text.split_at(text.iter().take_while(|&&byte| belongs(byte)).count());
    *text = rest;
    taken
}

/// Skips spaces, and then takes `token` if it is next.
pub fn take(text: &mut &[u8], token: &str) -> bool {
    *text = text.trim_ascii_start();
    text.strip_prefix(token.as_bytes()).map(|rest| *text = rest).is_some()
}

/// Takes a string whose opening `quote` has been taken, and gives it with its backslashes.
pub fn take_quoted<'a>(text: &mut &'a [u8], quote: u8) -> Option<&'a [u8]> {
    let mut len = 0;
    loop {
        len += memchr::memchr2(quote, b'\\', text.get(len..)?)?;
        if text[len] == quote {
            return text.split_off(..=len).map(|quoted| &quoted[..len]);
        }
        len += 2;
    }
}
