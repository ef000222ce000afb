//! Short ways to spell the bytes of a reply. As with `Client::check`, the last CRLF is left out.

/// An array of bulk strings, one for each word. The word `nil` stands for RESP2's null.
pub fn bulks(words: &str) -> String {
    let bulk = |word: &str| match word {
        "nil" => "\r\n$-1".to_owned(),
        _ => format!("\r\n${}\r\n{word}", word.len()),
    };
    let items: Vec<String> = words.split_whitespace().map(bulk).collect();
    format!("*{}{}", items.len(), items.concat())
}

pub const WRONG_TYPE: &str = "-WRONGTYPE Operation against a key holding the wrong kind of value";
