//! Every command that touches data, on small and on large values. It prints the worst first, and sums up each family.

mod rig;
mod template;
mod workload;

use std::time::Duration;

use self::rig::{Cost, Rig};
use self::workload::Workload;
use crate::options::Options;
use crate::report;
use crate::server::{Core, Refusal};
use crate::table::{Series, geometric_mean, interleave, median};
use crate::wire;

/// Of one round for the slowest server: its CPU time, and the whole time with all that is not measured.
const CPU_TIME: Duration = Duration::from_millis(12);
const WALL_TIME: Duration = Duration::from_millis(50);
/// All data has at least so many items, so no round takes a collection to more than twice its size.
const MAX_REQUESTS: u64 = 16_000;
/// A row below this is measured anew with many more rounds, which also tell the kernel's share.
const CLOSE_RATIO: f64 = 1.15;
const CLOSE_ROUNDS_FACTOR: u32 = 8;

struct Row {
    workload: Workload,
    /// Each server's nanoseconds for a request.
    costs: Vec<Series>,
    /// The best peer's cost over Spindle's. `None` if Spindle, or every peer, has refused.
    ratio: Option<f64>,
    kernel_share: Option<f64>,
}

pub fn compare(options: &Options) {
    let selects = |workload: &Workload| {
        let command = workload.measured.0.split(' ').next().unwrap_or_default().to_lowercase();
        options.selects(&format!("sweep/{}/{command}/{}", workload.family, workload.data.name))
    };
    let workloads: Vec<_> = workload::all().into_iter().filter(selects).collect();
    if workloads.is_empty() {
        return;
    }
    let mut rigs: Vec<_> = options.contenders.iter().map(Rig::start).collect();
    let measure_one = |workload: &Workload| match measure(&mut rigs, workload, options.rounds) {
        row if row.ratio.is_none_or(|ratio| ratio >= CLOSE_RATIO) => {
            Row { kernel_share: None, ..row }
        }
        _ => measure(&mut rigs, workload, CLOSE_ROUNDS_FACTOR * options.rounds),
    };
    let mut rows: Vec<_> = Core::Client.pin(|| workloads.iter().map(measure_one).collect());
    let mut families: Vec<_> = workloads.iter().map(|workload| workload.family).collect();
    families.dedup();
    rows.sort_by(|a, b| a.ratio.unwrap_or(0.0).total_cmp(&b.ratio.unwrap_or(0.0)));
    print_rows(&rows, options);
    println!("\n| family | workloads | the worst | its ratio | geometric mean |");
    println!("| --- | ---: | --- | ---: | ---: |");
    for family in families {
        print_summary(family, rows.iter().filter(|row| row.workload.family == family));
    }
    print_summary("all", rows.iter());
}

fn measure(rigs: &mut [Result<Rig, Refusal>], workload: &Workload, rounds: u32) -> Row {
    let mut rigs: Vec<_> = rigs
        .iter_mut()
        .map(|rig| rig.as_mut().map_err(|refusal| refusal.clone())?.fill(workload))
        .collect();
    let (requests, mut ticks) = (calibrate(&mut rigs, workload), [0; 2]);
    let subjects = rigs.into_iter().enumerate().map(|(index, rig)| Ok((index, rig?)));
    let costs = interleave(rounds, subjects, |(index, rig)| {
        let cost = rig.run(workload, requests)?;
        if *index == 0 {
            ticks = [0, 1].map(|mode| ticks[mode] + cost.ticks[mode]);
        }
        Ok(cost.cpu.as_nanos() as f64 / requests as f64)
    });
    let best = costs[1..].iter().flatten().min_by(|a, b| median(a).total_cmp(&median(b)));
    let ratio = best.zip(costs[0].as_ref().ok()).map(|(best, ours)| {
        median(&best.iter().zip(ours).map(|(best, ours)| best / ours).collect::<Vec<_>>())
    });
    let kernel_share = Some(ticks[1] as f64 / (ticks[0] + ticks[1]).max(1) as f64);
    Row { workload: workload.clone(), costs, ratio, kernel_share }
}

/// Warms the servers up, and returns the requests of one round.
fn calibrate(rigs: &mut [Result<&mut Rig, Refusal>], workload: &Workload) -> u64 {
    let mut requests = 2;
    loop {
        let mut slowest = Cost::default();
        for slot in &mut *rigs {
            let Ok(rig) = slot else { continue };
            match rig.run(workload, requests) {
                Ok(Cost { cpu, wall, .. }) => {
                    (slowest.cpu, slowest.wall) = (slowest.cpu.max(cpu), slowest.wall.max(wall))
                }
                Err(refusal) => *slot = Err(refusal),
            }
        }
        let room =
            CPU_TIME.div_duration_f64(slowest.cpu).min(WALL_TIME.div_duration_f64(slowest.wall));
        requests = ((requests as f64 * room.min(50.0)) as u64).clamp(requests, MAX_REQUESTS);
        if room < 10.0 || requests == MAX_REQUESTS {
            return requests;
        }
    }
}

fn print_rows(rows: &[Row], options: &Options) {
    let names: Vec<_> = options.contenders.iter().map(|contender| &*contender.name).collect();
    println!("\nThe sweep, in nanoseconds of server CPU for a request; the worst comes first.\n");
    println!("| command | data | {} | the best peer over Spindle | kernel |", names.join(" | "));
    println!("| --- | --- |{}", " ---: |".repeat(names.len() + 2));
    for Row { workload, costs, ratio, kernel_share } in rows {
        let cell = |series: &Series| match series {
            Ok(costs) => format!("{:.0}", median(costs)),
            Err(Refusal(reason)) if ratio.is_none() => reason.clone(),
            Err(_) => "refused".into(),
        };
        println!(
            "| `{:.70}` | {} | {} | {} | {} |",
            workload.measured.0,
            workload.data.name,
            costs.iter().map(cell).collect::<Vec<_>>().join(" | "),
            ratio.map_or("-".into(), |ratio| format!("**{ratio:.2}**")),
            kernel_share.map_or(String::new(), |share| format!("{:.0}%", 100.0 * share)),
        );
    }
}

/// The rows come with the worst first.
fn print_summary<'a>(family: &str, rows: impl Iterator<Item = &'a Row>) {
    let (workloads, ratios): (Vec<_>, Vec<_>) =
        rows.filter_map(|row| Some((&row.workload, row.ratio?))).unzip();
    let Some(worst) = workloads.first() else { return };
    report::note_row(format!(
        "| sweep/{family} | {} | `{}` on {} | {:.2} | **{:.2}** |",
        ratios.len(),
        worst.measured.0.split(" {").next().unwrap_or_default(),
        worst.data.name,
        ratios[0],
        geometric_mean(&ratios),
    ));
}
