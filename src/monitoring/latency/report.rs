//! The latency monitor's findings in words and pictures.

use std::fmt::Write;

use super::{Event, History, Spikes};

const GRAPH_COLUMNS: usize = 80;
const GRAPH_ROWS: u64 = 4;

/// A column for each of the latest samples.
pub fn graph(event: Event, history: &History, now_secs: i64) -> String {
    let samples = history.samples.range(history.samples.len().saturating_sub(GRAPH_COLUMNS)..);
    let all_ms = history.samples.iter().map(|sample| sample.duration_ms);
    let (high, low) = (all_ms.clone().max().unwrap_or(0), all_ms.min().unwrap_or(0));
    let (name, max_ms, rule) = (event.name(), history.max_ms, "-".repeat(GRAPH_COLUMNS));
    let mut graph =
        format!("{name} - high {high} ms, low {low} ms (all time high {max_ms} ms)\n{rule}\n");
    for row in (0..GRAPH_ROWS).rev() {
        let is_filled = |duration_ms| duration_ms * GRAPH_ROWS > row * high;
        graph.extend(samples.clone().map(|at| if is_filled(at.duration_ms) { '#' } else { ' ' }));
        graph.push('\n');
    }
    let mut ages_secs = samples.map(|sample| now_secs - sample.at_secs);
    let first = ages_secs.next().unwrap_or(0);
    _ = writeln!(graph, "From {first} s ago to {} s ago.", ages_secs.next_back().unwrap_or(first));
    graph
}

pub fn diagnosis(spikes: &Spikes, threshold_ms: usize) -> String {
    let mut text = String::new();
    for (event, History { samples, max_ms }) in spikes.iter() {
        let (name, count) = (event.name(), samples.len() as u64);
        let mean_ms = samples.iter().map(|sample| sample.duration_ms).sum::<u64>() / count;
        _ = writeln!(
            text,
            "{name}: {count} spikes, {mean_ms} ms on average, {max_ms} ms at worst."
        );
        _ = writeln!(text, "  {}", advice(event));
    }
    match threshold_ms {
        0 => text + "The monitor is off. CONFIG SET latency-monitor-threshold <ms> turns it on.\n",
        _ if text.is_empty() => format!("Nothing has taken {threshold_ms} ms or longer.\n"),
        _ => text,
    }
}

fn advice(event: Event) -> &'static str {
    match event {
        Event::Command => "SLOWLOG GET shows which commands were slow.",
        Event::FastCommand => {
            "These commands do little work. Check whether the machine swaps or is short of CPU."
        }
        Event::ExpireCycle => "Large values expire. lazyfree-lazy-expire frees them on a thread.",
        Event::EvictionCycle => {
            "Large values are evicted. lazyfree-lazy-eviction frees them on a thread."
        }
        Event::AofWrite => "The disk is slow to take writes. Check what else uses it.",
        Event::AofFsyncAlways => "Each write waits for the disk. appendfsync everysec does not.",
        Event::SnapshotStep => "A snapshot has met a very large value, or is short of CPU.",
        Event::DefragStep => {
            "Defragmentation is short of CPU, or the system is slow to provide pages."
        }
    }
}
