//! The types that Redis has as modules. No packaged peer has them, so they are compared with Spindle's own hashes,
//! and with the size of what they are given.

use std::thread;

use fastrand::Rng;

use crate::dataset::key;
use crate::memory::SETTLING_TIME;
use crate::options::Options;
use crate::server::{Refusal, Server, call};
use crate::table::{Better, Table};

const SERIES: u64 = 100;
const SAMPLES_PER_COMMAND: u64 = 100;
/// A timestamp and a value.
const PLAIN_SAMPLE_BYTES: f64 = 16.0;

/// It fills a server, and returns the number of items and the plain size of one.
type Case = fn(&Server, &Options) -> Result<(u64, f64), Refusal>;

pub fn compare_memory(options: &Options) {
    let (title, columns) =
        ("Memory of JSON and time series, in bytes for each", ["Spindle", "Plain"]);
    let mut table = Table::new(title, Better::Lower, columns.map(Into::into).into(), "over plain");
    let cases: [(_, Case); 2] = [("types/document", documents), ("types/sample", samples)];
    for (name, fill) in cases.into_iter().filter(|(name, _)| options.selects(name)) {
        let sizes = Server::start(&options.contenders[0]).and_then(|server| {
            let (before, (items, plain_bytes)) = (server.pss_bytes()?, fill(&server, options)?);
            thread::sleep(SETTLING_TIME);
            Ok([(server.pss_bytes()? - before) as f64 / items as f64, plain_bytes])
        });
        table.print_row(name, &[0, 1].map(|index| sizes.clone().map(|sizes| vec![sizes[index]])));
    }
}

/// Orders, each with a customer, an address and one to five lines.
fn documents(server: &Server, options: &Options) -> Result<(u64, f64), Refusal> {
    let (mut connection, mut rng, count) =
        (server.connect()?, Rng::with_seed(1), options.keys / 10);
    let mut text_bytes = 0;
    for number in 0..count {
        let lines: Vec<_> = (0..rng.u8(1..=5))
            .map(|_| {
                let (item, quantity, cents) = (rng.u32(..99_999), rng.u8(1..9), rng.u32(100..20_000));
                let price = f64::from(cents) / 100.0;
                format!(r#"{{"sku":"SKU-{item}","quantity":{quantity},"price":{price},"tags":["sale","new"]}}"#)
            })
            .collect();
        let (customer, zip, lines) =
            (rng.u32(..1_000_000), rng.u32(10_000..99_999), lines.join(","));
        let text = format!(
            r#"{{"id":{number},"paid":true,"note":null,"created":"2026-03-14T09:26:53Z",
            "customer":{{"name":"Customer {customer}","email":"c{customer}@example.com",
            "address":{{"street":"12 Long Lane","city":"Springfield","zip":"{zip}"}}}},"lines":[{lines}]}}"#
        );
        let text: String = text.lines().map(str::trim_start).collect();
        call(&mut connection, &["JSON.SET", &key(number), "$", &text])?;
        text_bytes += text.len();
    }
    Ok((count, text_bytes as f64 / count as f64))
}

/// Gauges that are read every ten seconds, and move by a few whole units.
fn samples(server: &Server, options: &Options) -> Result<(u64, f64), Refusal> {
    let (mut connection, mut rng) = (server.connect()?, Rng::with_seed(1));
    let commands = (5 * options.keys / SERIES).div_ceil(SAMPLES_PER_COMMAND);
    for series in (0..SERIES).map(key) {
        call(&mut connection, &["TS.CREATE", &series, "LABELS", "kind", "gauge"])?;
        let (mut at_ms, mut value) = (1_700_000_000_000_u64, 500);
        for _ in 0..commands {
            let mut words = vec!["TS.MADD".to_owned()];
            for _ in 0..SAMPLES_PER_COMMAND {
                (at_ms, value) = (at_ms + 10_000, value + rng.i64(-2..=2));
                words.extend([series.clone(), at_ms.to_string(), value.to_string()]);
            }
            call(&mut connection, &words.iter().map(String::as_str).collect::<Vec<_>>())?;
        }
    }
    Ok((SERIES * commands * SAMPLES_PER_COMMAND, PLAIN_SAMPLE_BYTES))
}
