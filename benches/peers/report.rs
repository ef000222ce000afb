//! Writes the rows of a run into the docs, and draws their ratios as a chart.

use std::fmt::Write;
use std::{fs, io};

use parking_lot::Mutex;

const PAGES: [&str; 3] = [
    concat!(env!("CARGO_MANIFEST_DIR"), "/docs/performance.md"),
    concat!(env!("CARGO_MANIFEST_DIR"), "/docs/io-threads.md"),
    concat!(env!("CARGO_MANIFEST_DIR"), "/docs/limits.md"),
];
const CHART: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/performance.svg");

/// The start of its measures' names, its title, the ratio at its right edge, and whether more is better.
const PANELS: [(&str, &str, f64, bool); 2] = [
    ("speed/", "Requests per CPU-second (more is better)", 3.5, true),
    ("memory/", "Memory (less is better)", 1.4, false),
];
const PANEL_WIDTH: f64 = 440.0;
const LABEL_WIDTH: f64 = 170.0;
const BAR_WIDTH: f64 = 230.0;
const ROW_HEIGHT: f64 = 20.0;
const TOP: f64 = 60.0;

static ROWS: Mutex<Vec<String>> = Mutex::new(Vec::new());

pub fn note_row(row: String) {
    println!("{row}");
    ROWS.lock().push(row);
}

/// Each row takes the place of the one with its name, so a run of some measures leaves the others alone.
pub fn write() -> io::Result<()> {
    let (mut rows, mut all_lines) = (ROWS.lock(), Vec::new());
    for page in PAGES {
        let mut lines: Vec<String> = fs::read_to_string(page)?.lines().map(Into::into).collect();
        for line in &mut lines {
            if let Some(index) = rows.iter().position(|row| name_of(row) == name_of(line)) {
                *line = rows.remove(index);
            }
        }
        fs::write(page, lines.join("\n") + "\n")?;
        all_lines.append(&mut lines);
    }
    rows.iter().for_each(|row| eprintln!("The docs have no place for {row}"));
    fs::write(CHART, chart(&all_lines))
}

fn name_of(row: &str) -> Option<&str> {
    Some(row.strip_prefix("| ")?.split_once(" |")?.0)
}

fn chart(lines: &[String]) -> String {
    let (mut body, mut most_rows) = (String::new(), 0);
    for (index, (prefix, title, full_scale, is_more_better)) in PANELS.into_iter().enumerate() {
        let bars = lines.iter().filter_map(|line| {
            Some((
                name_of(line)?.strip_prefix(prefix)?,
                line.split("**").nth(1)?.parse::<f64>().ok()?,
            ))
        });
        let (left, mut rows) = (index as f64 * PANEL_WIDTH + LABEL_WIDTH, 0);
        let width = |ratio: f64| BAR_WIDTH * (ratio / full_scale).min(1.0);
        _ = writeln!(
            body,
            r#"<text x="{}" y="44" font-weight="bold">{title}</text>"#,
            left - LABEL_WIDTH + 10.0
        );
        for (name, ratio) in bars {
            let (top, line) =
                (TOP + rows as f64 * ROW_HEIGHT, TOP + rows as f64 * ROW_HEIGHT + 11.0);
            let colour =
                if ratio == 1.0 || (ratio > 1.0) == is_more_better { "#2b7bba" } else { "#d9822b" };
            _ = writeln!(
                body,
                r#"<text x="{}" y="{line}" text-anchor="end">{name}</text>"#,
                left - 6.0
            );
            _ = writeln!(
                body,
                r#"<rect x="{left}" y="{top}" width="{:.0}" height="14" fill="{colour}"/>"#,
                width(ratio)
            );
            _ = writeln!(
                body,
                r#"<text x="{:.0}" y="{line}">{ratio:.2}</text>"#,
                left + width(ratio.max(1.0)) + 4.0
            );
            rows += 1;
        }
        let (level, length) = (left + width(1.0), rows as f64 * ROW_HEIGHT + 2.0);
        _ = writeln!(body, r#"<path d="M{level:.0} {}v{length}" stroke="black"/>"#, TOP - 4.0);
        most_rows = most_rows.max(rows);
    }
    let (width, height) = (2.0 * PANEL_WIDTH, TOP + most_rows as f64 * ROW_HEIGHT + 10.0);
    format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" font-family="sans-serif" font-size="12">
<rect width="100%" height="100%" fill="white"/>
<text x="10" y="20" font-size="14">Spindle over the best of Redis 7.0, Redis 8 and Valkey 9.1 in each row. The line marks that peer.</text>
{body}</svg>
"#
    )
}
