//! Values that are free text: passwords, names and paths.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::{Cause, Checked, Syntax, as_utf8};
use crate::base::file::describe;
use crate::config::title;

/// Any bytes.
pub struct Text;

impl Syntax for Text {
    type Value = Vec<u8>;

    fn parse(&self, words: &[&[u8]], value: &mut Vec<u8>) -> Result<(), Cause> {
        *value = words[0].to_vec();
        Ok(())
    }

    fn show(&self, value: &Vec<u8>) -> Vec<u8> {
        value.clone()
    }
}

/// A path, or the empty word for none.
pub struct OptionalPath;

impl Syntax for OptionalPath {
    type Value = Option<PathBuf>;

    fn parse(&self, words: &[&[u8]], value: &mut Self::Value) -> Result<(), Cause> {
        *value = (!words[0].is_empty()).then(|| as_path(words[0]).into());
        Ok(())
    }

    fn show(&self, value: &Self::Value) -> Vec<u8> {
        value.as_ref().map_or_else(Vec::new, |path| path.as_os_str().as_bytes().into())
    }
}

/// A directory that exists. Like `cd`, it starts from the one before.
pub struct Directory;

impl Syntax for Directory {
    type Value = PathBuf;

    fn parse(&self, words: &[&[u8]], value: &mut PathBuf) -> Result<(), Cause> {
        if words[0].is_empty() {
            return Err(describe(&rustix::io::Errno::NOENT.into()));
        }
        // The final dot makes anything but a directory an error.
        let inside = value.join(as_path(words[0])).join(".");
        let resolved = inside.metadata().and_then(|_| inside.canonicalize());
        *value = resolved.map_err(|error| describe(&error))?;
        Ok(())
    }

    fn show(&self, value: &PathBuf) -> Vec<u8> {
        value.as_os_str().as_bytes().into()
    }
}

/// A name inside `dir`. It holds the cause for refusing a path.
pub struct FileName(pub &'static str);

impl Syntax for FileName {
    type Value = String;

    fn parse(&self, words: &[&[u8]], value: &mut String) -> Result<(), Cause> {
        *value = as_utf8(words[0])?;
        if value.contains(['/', '\\']) { Err(self.0.into()) } else { Ok(()) }
    }

    fn show(&self, value: &String) -> Vec<u8> {
        value.clone().into()
    }
}

pub const TITLE_TEMPLATE: Checked<false> = Checked(|words| match title::is_valid(words[0]) {
    true => Ok(words[0].into()),
    false => Err("template format is invalid or contains unknown variables".into()),
});

/// Three numbers below 256, with dots between them.
pub struct VersionNumber;

impl Syntax for VersionNumber {
    type Value = String;

    fn parse(&self, words: &[&[u8]], value: &mut String) -> Result<(), Cause> {
        let text = as_utf8(words[0])?;
        let is_number = |part: &str| part.parse::<u8>().is_ok_and(|it| it.to_string() == part);
        if text.split('.').count() != 3 || !text.split('.').all(is_number) {
            return Err("argument must be a version such as 7.4.1".into());
        }
        *value = text;
        Ok(())
    }

    fn show(&self, value: &String) -> Vec<u8> {
        value.clone().into()
    }
}

pub fn as_path(word: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(word))
}
