//! Reads from the source which module uses which. It relies on rustfmt's layout, and leaves tests out.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// A path from the crate's root, such as `["exec", "call"]`.
pub type Module = Vec<String>;

pub struct Tree {
    /// The code of each module, without its comments and tests.
    pub code: BTreeMap<Module, String>,
}

impl Tree {
    pub fn read(root: &Path) -> Self {
        let (mut files, mut paths) = (Vec::new(), vec![root.to_owned()]);
        while let Some(path) = paths.pop() {
            if let Ok(entries) = fs::read_dir(&path) {
                paths.extend(entries.map(|entry| entry.unwrap().path()));
            } else {
                let name = path.strip_prefix(root).unwrap().to_str().unwrap().to_owned();
                files.push((name, fs::read_to_string(&path).unwrap()));
            }
        }
        Self::of(files.iter().map(|(name, text)| (name.as_str(), text.as_str())))
    }

    pub fn of<'a>(files: impl IntoIterator<Item = (&'a str, &'a str)>) -> Self {
        let mut code = BTreeMap::new();
        for (name, text) in files {
            let parts = name.trim_end_matches(".rs").split('/').filter(|&part| part != "mod");
            let module: Module = parts.map(String::from).collect();
            if !["lib", "main"].contains(&module[0].as_str()) && !name.contains("tests") {
                let lines = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
                let lines: Vec<_> = lines.filter(|line| !line.trim().starts_with("//")).collect();
                code.insert(module, lines.join("\n"));
            }
        }
        Self { code }
    }

    /// The modules that define what this one names.
    pub fn used_by(&self, module: &Module) -> BTreeSet<Module> {
        self.paths_in(module).iter().map(|path| self.home_of(path)).collect()
    }

    /// The module that defines the last name of a path, which others may only re-export.
    pub fn home_of(&self, path: &[String]) -> Module {
        let depth = (0..=path.len()).rfind(|&depth| self.code.contains_key(&path[..depth]));
        let (module, names) = path.split_at(depth.unwrap_or(1));
        let source = names.first().and_then(|name| {
            let mut paths = self.paths_in(&module.to_vec()).into_iter();
            paths.find(|other| other.last() == Some(name) && !path.starts_with(other))
        });
        source.map_or_else(|| module.to_vec(), |path| self.home_of(&path))
    }

    /// The paths into this crate that a module names, each from the root.
    fn paths_in(&self, module: &Module) -> Vec<Module> {
        let code = self.code.get(module).map_or("", String::as_str);
        let is_word = |c: char| c.is_alphanumeric() || c == '_';
        let starts = code.match_indices("::").map(|(at, _)| code[..at].trim_end_matches(is_word));
        let starts = starts.filter(|before| !before.ends_with(':'));
        let paths = starts.flat_map(|before| read_paths(&mut &code[before.len()..]));
        paths.filter_map(|path| self.absolute(module, &path)).collect()
    }

    fn absolute(&self, module: &Module, path: &[&str]) -> Option<Module> {
        let mut absolute = module.clone();
        for (index, &name) in path.iter().enumerate() {
            match name {
                "crate" => absolute.clear(),
                "super" => _ = absolute.pop(),
                "self" => {}
                _ => {
                    absolute.push(name.into());
                    if index == 0 && !self.code.contains_key(&absolute) {
                        return None;
                    }
                }
            }
        }
        // Within a module that has no file of its own, `super` is the file's module and leads nowhere else.
        let top = absolute.get(..1)?;
        self.code.keys().any(|module| module.starts_with(top)).then_some(absolute)
    }
}

/// Takes `a::{b, c::d}` from the front of the text, as `a::b` and `a::c::d`.
fn read_paths<'a>(text: &mut &'a str) -> Vec<Vec<&'a str>> {
    if let Some(group) = text.strip_prefix('{') {
        let mut paths = Vec::new();
        *text = group.trim_start();
        while !text.starts_with('}') {
            paths.extend(read_paths(text));
            *text = text[text.find([',', '}']).unwrap()..].trim_start_matches(',').trim_start();
        }
        *text = &text[1..];
        return paths;
    }
    let end = text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len());
    let (name, rest) = text.split_at(end);
    *text = rest.strip_prefix("::").unwrap_or(rest);
    let tails = if rest.starts_with("::") { read_paths(text) } else { vec![Vec::new()] };
    tails.into_iter().map(|tail| [vec![name], tail].concat()).collect()
}
