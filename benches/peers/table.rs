//! Takes samples in interleaved rounds, and prints their medians and ratios as Markdown.

use crate::options::Options;
use crate::report;
use crate::server::Refusal;

/// One server's figure in each round.
pub type Series = Result<Vec<f64>, Refusal>;

/// Samples every subject once in each round. One that has refused is not asked again.
pub fn interleave<T>(
    rounds: u32,
    subjects: impl IntoIterator<Item = Result<T, Refusal>>,
    mut sample: impl FnMut(&mut T) -> Result<f64, Refusal>,
) -> Vec<Series> {
    let mut runs: Vec<_> = subjects.into_iter().map(|subject| Ok((subject?, Vec::new()))).collect();
    for _ in 0..rounds {
        for run in &mut runs {
            let Ok((subject, figures)) = run else { continue };
            match sample(subject) {
                Ok(figure) => figures.push(figure),
                Err(refusal) => *run = Err(refusal),
            }
        }
    }
    runs.into_iter().map(|run| run.map(|(_, figures)| figures)).collect()
}

pub fn median(figures: &[f64]) -> f64 {
    let mut sorted = figures.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[(sorted.len() - 1) / 2].midpoint(sorted[sorted.len() / 2])
}

pub fn geometric_mean(ratios: &[f64]) -> f64 {
    (ratios.iter().map(|ratio| ratio.ln()).sum::<f64>() / ratios.len() as f64).exp()
}

#[derive(Clone, Copy)]
pub enum Better {
    Higher,
    Lower,
}

/// Prints each row as it comes, nothing if there is none, and the refusals when dropped.
pub struct Table {
    /// Until it has been printed.
    heading: Option<String>,
    columns: Vec<String>,
    better: Better,
    refusals: Vec<String>,
    /// The ratio of each row.
    medians: Vec<f64>,
}

impl Table {
    pub fn of_contenders(title: &str, better: Better, options: &Options) -> Self {
        let names = options.contenders.iter().map(|contender| contender.name.clone());
        Self::new(title, better, names.collect(), "over the best peer")
    }

    /// The ratio is that of the first column to the best of the others.
    pub fn new(title: &str, better: Better, columns: Vec<String>, ratio_name: &str) -> Self {
        let direction = match better {
            Better::Higher => "higher",
            Better::Lower => "lower",
        };
        let heading = format!(
            "\n{title}; {direction} is better.\n\n| measure | {} | {ratio_name} (range) |\n| --- |{}",
            columns.join(" | "),
            " ---: |".repeat(columns.len() + 1),
        );
        Self { heading: Some(heading), columns, better, refusals: Vec::new(), medians: Vec::new() }
    }

    pub fn print_row(&mut self, measure: &str, row: &[Series]) {
        if let Some(heading) = self.heading.take() {
            println!("{heading}");
        }
        let mut cells = Vec::new();
        for (column, series) in self.columns.iter().zip(row) {
            cells.push(match series {
                Ok(figures) => format_figure(median(figures)),
                Err(Refusal(reason)) => {
                    self.refusals.push(format!("- {column} refused {measure}: {reason}"));
                    "refused".into()
                }
            });
        }
        let ratios = self.ratios(row).unwrap_or_default();
        let ratio = match ratios[..] {
            [] => "-".into(),
            [ratio] => format!("**{ratio:.2}**"),
            [least, .., most] => format!("**{:.2}** ({least:.2} to {most:.2})", median(&ratios)),
        };
        report::note_row(format!("| {measure} | {} | {ratio} |", cells.join(" | ")));
        self.medians.extend((!ratios.is_empty()).then(|| median(&ratios)));
    }

    /// Of the ratios so far, if there are `count` of them.
    pub fn print_geometric_mean(&self, measure: &str, count: usize) {
        if self.medians.len() == count {
            let mean = geometric_mean(&self.medians);
            report::note_row(format!(
                "| {measure} |{} **{mean:.2}** |",
                " |".repeat(self.columns.len())
            ));
        }
    }

    /// Divides round by round, so that a slow spell of the machine weighs on both sides.
    fn ratios(&self, row: &[Series]) -> Option<Vec<f64>> {
        let others = row[1..].iter().flatten();
        let by_median = |a: &&Vec<f64>, b: &&Vec<f64>| median(a).total_cmp(&median(b));
        let best = match self.better {
            Better::Higher => others.max_by(by_median),
            Better::Lower => others.min_by(by_median),
        }?;
        let ours = row[0].as_ref().ok()?;
        let mut ratios: Vec<f64> = ours.iter().zip(best).map(|(ours, best)| ours / best).collect();
        ratios.sort_by(f64::total_cmp);
        Some(ratios)
    }
}

impl Drop for Table {
    fn drop(&mut self) {
        if !self.refusals.is_empty() {
            println!("\n{}", self.refusals.join("\n"));
        }
    }
}

fn format_figure(figure: f64) -> String {
    let decimals = match figure {
        100.0.. => 0,
        10.0.. => 1,
        _ => 2,
    };
    format!("{figure:.decimals$}")
}
