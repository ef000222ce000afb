//! `FT.AGGREGATE`, its cursors, `FT.HYBRID` and `FT.PROFILE`.

mod cursors;
mod hybrid;
mod limits;
mod profile;
mod steps;

use crate::harness::{Client, Frame, Server};

/// The vectors are two bytes each, so that they can be written as text.
fn shop(server: &Server) -> Client {
    let mut client = server.client();
    let schema =
        "t TEXT g TAG n NUMERIC s TAG SORTABLE v VECTOR FLAT 6 TYPE INT8 DIM 2 DISTANCE_METRIC L2";
    client.check(&format!("FT.CREATE i PREFIX 1 d: SCHEMA {schema}"), "+OK");
    for line in [
        r#"d:1 t "red bikes" g a,b n 1.50 s Up v aa"#,
        r#"d:2 t "red red car" g b n 2 s Down v ac"#,
        r#"d:3 t "blue bike" g c v ad"#,
        r#"d:4 t green g c n 7 v ab"#,
    ] {
        client.call(&format!("HSET {line}")).int();
    }
    client
}

/// Without types and quotes: `[a [b 1] nil]`.
fn outline(frame: &Frame) -> String {
    match frame {
        Frame::Array(items) | Frame::Map(items) => {
            format!("[{}]", items.iter().map(outline).collect::<Vec<_>>().join(" "))
        }
        Frame::Int(number) => number.to_string(),
        Frame::Null | Frame::NullBulk => "nil".into(),
        Frame::Error(_) => format!("-{}", frame.error()),
        _ => frame.text(),
    }
}

#[track_caller]
fn check(client: &mut Client, line: &str, expected: &str) {
    assert_eq!(outline(&client.call(line)), expected, "{line}");
}
