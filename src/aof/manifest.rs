//! The list of an AOF's files, in Redis 7's format: a line of names and values for each.

use crate::base::words;

const MAX_LINE_BYTES: usize = 1024;
const INVALID: &str = "Invalid AOF manifest file format";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Part {
    pub name: String,
    pub sequence: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Manifest {
    pub base: Option<Part>,
    /// Files that a rewrite has replaced, the newest first.
    pub history: Vec<Part>,
    pub increments: Vec<Part>,
}

impl Manifest {
    pub fn parse(text: &[u8]) -> Result<Self, String> {
        let mut manifest = Self::default();
        for (index, line) in text.split_inclusive(|&byte| byte == b'\n').enumerate() {
            if !line.starts_with(b"#") {
                manifest
                    .add_line(line)
                    .map_err(|cause| format!("{cause} in line {}", index + 1))?;
            }
        }
        match manifest == Self::default() {
            true => Err("Found an empty AOF manifest".into()),
            false => Ok(manifest),
        }
    }

    fn add_line(&mut self, line: &[u8]) -> Result<(), &'static str> {
        if line.len() > MAX_LINE_BYTES {
            return Err("The AOF manifest file contains too long line");
        }
        let words = words::split(line).ok().filter(|words| words.len() % 2 == 0).ok_or(INVALID)?;
        let value = |name: &str| {
            let pair = words.chunks(2).find(|pair| pair[0].eq_ignore_ascii_case(name.as_bytes()));
            pair.and_then(|pair| str::from_utf8(&pair[1]).ok()).ok_or(INVALID)
        };
        let sequence = value("seq")?.parse::<i64>().ok().filter(|&number| number > 0);
        let part = Part { name: value("file")?.into(), sequence: sequence.ok_or(INVALID)? as u64 };
        if part.name.contains(['/', '\\']) {
            return Err("File can't be a path, just a filename");
        }
        match value("type")? {
            "b" if self.base.is_some() => return Err("Found duplicate base file information"),
            "b" => self.base = Some(part),
            "h" => self.history.push(part),
            "i" if self.increments.last().is_some_and(|last| last.sequence >= part.sequence) => {
                return Err("Found a non-monotonic sequence number");
            }
            "i" => self.increments.push(part),
            _ => return Err("Unknown AOF file type"),
        }
        Ok(())
    }

    /// Fails rather than give what the next start would refuse. Escapes can make a line too long, and numbers run out.
    pub fn to_text(&self) -> Result<String, String> {
        let mut text = String::new();
        let lists = [('b', self.base.as_slice()), ('h', &self.history), ('i', &self.increments)];
        for (kind, parts) in lists {
            for Part { name, sequence } in parts {
                let is_plain = words::is_plain(name.as_bytes());
                let name = if is_plain { name } else { &words::quote(name.as_bytes()) };
                text += &format!("file {name} seq {sequence} type {kind}\n");
            }
        }
        Self::parse(text.as_bytes()).map(|_| text)
    }

    /// The files that hold the data, in the order in which they are loaded.
    pub fn parts(&self) -> impl Iterator<Item = &Part> {
        self.base.iter().chain(&self.increments)
    }

    /// The part that follows `last`, under a name that no listed file has.
    pub fn part_after(&self, last: Option<&Part>, stem: &str, suffix: &str) -> Part {
        let mut sequence = last.map_or(0, |last| last.sequence);
        loop {
            sequence += 1;
            let name = format!("{stem}.{sequence}.{suffix}");
            if self.parts().chain(&self.history).all(|part| part.name != name) {
                return Part { name, sequence };
            }
        }
    }

    /// Makes history of every file but these.
    pub fn rebase(&mut self, base: Part, increment: Option<Part>) {
        let replaced = self.parts().filter(|&part| Some(part) != increment.as_ref());
        let replaced: Vec<Part> = replaced.cloned().collect();
        self.history.splice(..0, replaced.into_iter().rev());
        (self.base, self.increments) = (Some(base), increment.into_iter().collect());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_written_reads_back_and_no_damage_panics() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let stem: String =
                (0..6).filter_map(|_| rng.choice(['a', '.', ' ', '\n', '"', '\'', 'é'])).collect();
            let mut manifest = Manifest::default();
            for _ in 0..rng.usize(1..4) {
                let base = manifest.part_after(manifest.base.as_ref(), &stem, "base.rdb");
                let increment = manifest.part_after(manifest.increments.last(), &stem, "incr.aof");
                manifest.rebase(base, rng.bool().then_some(increment));
            }
            assert!(manifest.parts().all(|part| !manifest.history.contains(part)));
            let mut text = manifest.to_text().unwrap().into_bytes();
            assert_eq!(Manifest::parse(&text), Ok(manifest));
            let at = rng.usize(..text.len());
            text[at] = rng.u8(..);
            _ = Manifest::parse(&text);
        }
    }

    #[test]
    fn what_would_not_read_back_is_not_written() {
        let unescaped = format!("file {} seq 1 type b\n", "é".repeat(200));
        let error = Manifest::parse(unescaped.as_bytes()).unwrap().to_text().unwrap_err();
        assert!(error.contains("too long"), "{error}");

        let last = format!("file a seq {} type i\n", i64::MAX);
        let mut manifest = Manifest::parse(last.as_bytes()).unwrap();
        assert_eq!(manifest.to_text(), Ok(last));
        manifest.increments.push(manifest.part_after(manifest.increments.last(), "a", "incr.aof"));
        assert_eq!(manifest.to_text(), Err(format!("{INVALID} in line 2")));
    }
}
