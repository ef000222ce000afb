//! The job of `redis-check-aof`: loading an AOF as a start would, and cutting off an end that is damaged.

use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::manifest::Manifest;
use super::part::{PartFile, truncate};
use super::reader::{Flaw, Logged, Unit};
use super::replay::{misplaced, place};
use crate::base::file::about;
use crate::config::Config;
use crate::keyspace::Keyspace;

/// What the files are loaded into. Whether a command is refused can depend on all the data before it.
pub trait Player {
    fn keyspace_and_config(&mut self) -> (&mut Keyspace, &Config);
    /// Fails if these commands would stop a start.
    fn play(&mut self, commands: Vec<Logged>, path: &Path) -> io::Result<()>;
    fn begin_file(&mut self);
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Remedy {
    None,
    /// Cut the last file off where it stops being commands, if the user agrees.
    Fix,
    /// Cut off what was logged after this Unix second.
    TruncateTo(i64),
}

/// Checks a manifest's files or a single file, and reports on standard output. The error is for the user.
pub fn check(path: &Path, remedy: Remedy, player: &mut dyn Player) -> io::Result<()> {
    let mut checker = Checker { remedy: Remedy::None, player };
    if !is_manifest(path).map_err(|error| about(path, error))? {
        println!("Start checking Old-Style AOF");
        for earlier in files_before(path).unwrap_or_default() {
            checker.check_file(&earlier, "The earlier file", false)?;
        }
        checker.remedy = remedy;
        return checker.check_file(path, "AOF", true);
    }
    println!("Start checking Multi Part AOF");
    checker.remedy = remedy;
    let manifest = Manifest::parse(&fs::read(path)?).map_err(io::Error::other)?;
    if manifest.parts().next().is_none() {
        return refuse("The AOF manifest lists only history files".into());
    }
    if let Some(base) = &manifest.base {
        let path = path.with_file_name(&base.name);
        let has_preamble = checker.open(&path)?.reader().is_none();
        println!("Start to check BASE AOF ({} format).", if has_preamble { "RDB" } else { "RESP" });
        checker.check_file(&path, "BASE AOF", manifest.increments.is_empty())?;
    }
    if let Some(last) = manifest.increments.last() {
        println!("Start to check INCR files.");
        for part in &manifest.increments {
            checker.check_file(&path.with_file_name(&part.name), "INCR AOF", part == last)?;
        }
    }
    println!("All AOF files and manifest are valid");
    Ok(())
}

/// The name counts too, or a manifest that has been emptied would pass for an AOF without commands.
fn is_manifest(path: &Path) -> io::Result<bool> {
    let mut start = Vec::new();
    File::open(path)?.take(4096).read_to_end(&mut start)?;
    let first = start.split(|&byte| byte == b'\n').find(|line| !line.starts_with(b"#"));
    Ok(first.is_some_and(|line| line.starts_with(b"file"))
        || path.extension().is_some_and(|extension| extension == "manifest"))
}

/// The files that a start would load before this increment, if its manifest and all of them lie beside it.
fn files_before(path: &Path) -> Option<Vec<PathBuf>> {
    let name = path.file_name()?.to_str()?;
    let (stem, _sequence) = name.strip_suffix(".incr.aof")?.rsplit_once('.')?;
    let text = fs::read(path.with_file_name(format!("{stem}.manifest"))).ok()?;
    let manifest = Manifest::parse(&text).ok()?;
    let earlier = manifest.parts().take(manifest.parts().position(|part| part.name == name)?);
    earlier.map(|part| Some(path.with_file_name(&part.name)).filter(|path| path.exists())).collect()
}

struct Checker<'a> {
    remedy: Remedy,
    player: &'a mut dyn Player,
}

impl Checker<'_> {
    fn open(&mut self, path: &Path) -> io::Result<PartFile> {
        let (_, config) = self.player.keyspace_and_config();
        PartFile::open(path, config).map_err(|flaw| beyond_repair(path, 0, flaw))
    }

    fn check_file(&mut self, path: &Path, label: &str, is_last: bool) -> io::Result<()> {
        let mut file = self.open(path)?;
        self.player.begin_file();
        let flaw = loop {
            let (keyspace, config) = self.player.keyspace_and_config();
            match file.advance(keyspace, config, None) {
                Ok(None) => println!("RDB preamble is OK, proceeding with AOF tail..."),
                Ok(Some(Unit::Timestamp(secs))) => match self.remedy {
                    Remedy::TruncateTo(limit) if secs > limit => {
                        return go_back(path, file.sound_bytes(), limit, is_last);
                    }
                    _ => {}
                },
                Ok(Some(Unit::Commands(commands))) => {
                    self.player.play(commands, path).map_err(|error| not_damaged(path, error))?;
                }
                Ok(Some(Unit::End)) => break None,
                Err(Flaw::CutOff) => break Some("the file ends within a command or transaction"),
                Err(Flaw::Malformed(what)) => break Some(what),
                Err(flaw) => return Err(beyond_repair(path, file.sound_bytes(), flaw)),
            }
        };
        let (name, size, sound) = (path.display(), file.size_bytes, file.sound_bytes());
        let line = file.reader().map_or(0, |reader| reader.line_number) + u64::from(flaw.is_none());
        flaw.inspect(|what| println!("After offset {sound}, {what}"));
        println!(
            "AOF analyzed: filename={name}, size={size}, ok_up_to={sound}, ok_up_to_line={line}, diff={}",
            size - sound
        );
        match flaw {
            None => println!("{label} {name} is valid"),
            Some(_) if self.remedy == Remedy::Fix => fix(path, size, sound, is_last)?,
            Some(_) => {
                refuse(format!("AOF {name} is not valid. Use the --fix option to try fixing it."))?
            }
        }
        Ok(())
    }
}

fn fix(path: &Path, size: u64, sound: u64, is_last: bool) -> io::Result<()> {
    let name = path.display();
    if !is_last {
        return refuse(format!("Failed to truncate AOF {name} because it is not the last file"));
    }
    println!("This will shrink the AOF {name} from {size} bytes to {sound} bytes. Continue? [y/N]");
    let mut answer = String::new();
    io::stdin().read_line(&mut answer)?;
    if !answer.starts_with(['y', 'Y']) {
        return refuse("Aborting...".into());
    }
    truncate(path, sound).map_err(|error| about(path, error))?;
    println!("Successfully truncated AOF {name}");
    Ok(())
}

fn go_back(path: &Path, offset: u64, secs: i64, is_last: bool) -> io::Result<()> {
    let name = path.display();
    if offset == 0 {
        return refuse(format!("AOF {name} has nothing before timestamp {secs}, aborting..."));
    }
    if !is_last {
        return refuse(format!(
            "Failed to truncate AOF {name} to timestamp {secs} at offset {offset} because it is not the \
             last file. Take the later files out of the manifest first."
        ));
    }
    truncate(path, offset).map_err(|error| about(path, error))?;
    println!("Successfully truncated AOF {name} to timestamp {secs}");
    Ok(())
}

fn not_damaged(path: &Path, cause: impl Display) -> io::Error {
    io::Error::other(format!(
        "{cause}\nAOF {} is not valid: it would stop the start. --fix does not cut off commands that \
         are well-formed.",
        path.display()
    ))
}

fn beyond_repair(path: &Path, offset: u64, flaw: Flaw) -> io::Error {
    match flaw {
        Flaw::Misplaced(what) => not_damaged(path, misplaced(what, &place(path, offset))),
        Flaw::Unreadable(error) => about(path, error),
        Flaw::InPreamble(error) => {
            io::Error::other(format!("The RDB preamble of {} is not valid {error}", path.display()))
        }
        Flaw::CutOff | Flaw::Malformed(_) => about(path, io::ErrorKind::InvalidData.into()),
    }
}

fn refuse(message: String) -> io::Result<()> {
    Err(io::Error::other(message))
}
