//! The longest common subsequence of two strings.

use crate::commands::prelude::*;
use crate::keyspace::KeyView;

pub fn commands() -> Vec<Command> {
    vec![
        Command::new("lcs", -3, lcs)
            .flags(READONLY)
            .keys(KeySpec::at(1, RO | ACCESS).through(1))
            .doc(
                "7.0.0",
                "key1:key key2:key [LEN] [IDX] [MINMATCHLEN min-match-len:int] [WITHMATCHLEN]",
                "Finds the longest subsequence that two strings share.",
            ),
    ]
}

/// A stretch that both strings have in one piece.
struct Run {
    starts: [usize; 2],
    len: usize,
}

#[derive(Default)]
struct Options {
    only_length: bool,
    with_indexes: bool,
    with_run_lengths: bool,
    min_run_len: usize,
}

impl Options {
    fn parse(mut args: Args) -> Result<Self, Error> {
        let mut options = Self::default();
        while let Some(option) = args.keyword() {
            match &*option {
                b"LEN" => options.only_length = true,
                b"IDX" => options.with_indexes = true,
                b"WITHMATCHLEN" => options.with_run_lengths = true,
                b"MINMATCHLEN" => options.min_run_len = args.int()?.max(0) as usize,
                _ => return Err(errors::SYNTAX),
            }
        }
        if options.only_length && options.with_indexes {
            return Err(Error::new(
                "ERR If you want both the length and indexes, please just use IDX.",
            ));
        }
        Ok(options)
    }
}

fn lcs(ctx: &mut Ctx, args: Args) -> CommandResult {
    let entries = ctx.db.lookup_all(args.keys().take(2));
    let [Ok(first), Ok(second)] =
        [0, 1].map(|index| entries[index].map(KeyView::string).transpose())
    else {
        return Err(Error::new("ERR The specified keys must contain string values"));
    };
    let [first, second] =
        [first, second].map(|string| string.map_or(&[][..], |string| string.as_bytes()));
    let options = Options::parse(args.skip(2))?;
    if (first.len() + 1).saturating_mul(second.len() + 1)
        > ctx.node.config.proto_max_bulk_len_bytes / 4
    {
        return Err(Error::new(
            "ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len",
        ));
    }
    let runs = common_runs(first, second);
    let len: usize = runs.iter().map(|run| run.len).sum();
    if options.with_indexes {
        reply_with_indexes(ctx.reply, runs, len, &options);
    } else if options.only_length {
        ctx.reply.int(len);
    } else {
        let parts: Vec<_> =
            runs.iter().rev().map(|run| &first[run.starts[0]..][..run.len]).collect();
        ctx.reply.bulk(parts.concat());
    }
    Ok(Done)
}

/// For each prefix of one string, a row of bits with one for each byte of another. A bit is 0 where taking that byte
/// in makes the longest common subsequence longer. Rows follow from each other by addition, as Hyyrö describes in
/// "Bit-parallel LCS-length computation revisited".
struct Rows {
    words: Vec<u64>,
    width: usize,
}

impl Rows {
    fn new(first: &[u8], second: &[u8]) -> Self {
        let width = second.len().div_ceil(64);
        // Where `second` has each byte of `first`. Other bytes share the first mask, which is never read.
        let (mut mask_of, mut count) = ([0u16; 256], 1);
        for &byte in first {
            if mask_of[usize::from(byte)] == 0 {
                (mask_of[usize::from(byte)], count) = (count, count + 1);
            }
        }
        let start_of = |byte: u8| usize::from(mask_of[usize::from(byte)]) * width;
        let mut masks = vec![0u64; usize::from(count) * width];
        for (column, &byte) in second.iter().enumerate() {
            masks[start_of(byte) + column / 64] |= 1 << (column % 64);
        }
        let mut words = vec![u64::MAX; (first.len() + 1) * width];
        for (row, &byte) in first.iter().enumerate() {
            let ((above, own), mut carry) = (words[row * width..].split_at_mut(width), false);
            for ((own, &above), mask) in own.iter_mut().zip(&*above).zip(&masks[start_of(byte)..]) {
                let sum;
                (sum, carry) = above.carrying_add(above & mask, carry);
                *own = sum | above & !mask;
            }
        }
        Self { words, width }
    }

    /// Whether the prefixes of these lengths have less in common without the last byte of the second.
    fn needs_column(&self, row: usize, column: usize) -> bool {
        self.words[row * self.width + (column - 1) / 64] >> ((column - 1) % 64) & 1 == 0
    }
}

/// The runs of a longest common subsequence, the last first.
fn common_runs(first: &[u8], second: &[u8]) -> Vec<Run> {
    let rows = Rows::new(first, second);
    let (mut row, mut column, mut runs) = (first.len(), second.len(), Vec::new());
    while row > 0 && column > 0 {
        let backwards = first[..row].iter().rev().zip(second[..column].iter().rev());
        match backwards.take_while(|(a, b)| a == b).count() {
            0 if rows.needs_column(row, column) => row -= 1,
            0 => column -= 1,
            len => {
                (row, column) = (row - len, column - len);
                runs.push(Run { starts: [row, column], len });
            }
        }
    }
    runs
}

fn reply_with_indexes(reply: &mut Reply, mut runs: Vec<Run>, len: usize, options: &Options) {
    runs.retain(|run| run.len >= options.min_run_len);
    reply.map(2);
    reply.bulk("matches");
    reply.array(runs.len());
    for run in runs {
        reply.array(2 + usize::from(options.with_run_lengths));
        for start in run.starts {
            reply.array(2);
            reply.int(start);
            reply.int(start + run.len - 1);
        }
        if options.with_run_lengths {
            reply.int(run.len);
        }
    }
    reply.bulk("len");
    reply.int(len);
}
