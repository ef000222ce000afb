//! The compiled form of the keyspace's libraries. Their sources are the data, and this follows them.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use smallvec::SmallVec;

use super::vm::Vm;
use super::{Kind, Script, registration, sandbox, shebang};
use crate::base::hash::Key;
use crate::collections::name_map::NameMap;
use crate::keyspace::{Keyspace, Libraries};
use crate::resp::Error;

/// For the code of a client's library.
const LOAD_LIMIT: Duration = Duration::from_millis(500);
/// A stored library has kept to that limit once, so only one that hangs is to fail now.
const STORED_LOAD_LIMIT: Duration = Duration::from_secs(10);

pub struct Library {
    pub source: Arc<[u8]>,
    /// Empty if a stored library does not load.
    pub functions: Vec<Rc<Script>>,
}

type ByName = BTreeMap<Box<[u8]>, Library>;

/// What becomes of the libraries that are there when others arrive.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Collision {
    Refuse,
    /// The same, in the words of `FUNCTION RESTORE`.
    RefuseAll,
    Replace,
    /// All of them go.
    Flush,
}

impl Collision {
    /// Whether a library of this name may join the stored ones.
    pub fn check(self, name: &[u8], stored: &Libraries) -> Result<(), Error> {
        match self {
            Self::Refuse | Self::RefuseAll if stored.contains(name) => Err(self.refusal(name)),
            _ => Ok(()),
        }
    }

    fn refusal(self, name: &[u8]) -> Error {
        let quote: &[u8] = if self == Self::Refuse { b"'" } else { b"" };
        Error::join(&[b"ERR Library ", quote, name, quote, b" already exists"])
    }
}

#[derive(Default)]
pub struct Functions {
    /// It starts with the first library.
    vm: Option<Rc<Vm>>,
    /// The version of the keyspace's libraries that is compiled.
    version: u64,
    libraries: ByName,
    /// By name in lower case.
    by_name: NameMap<Option<Rc<Script>>>,
}

impl Functions {
    pub fn len(&self) -> usize {
        self.by_name.len()
    }

    pub fn libraries(&self) -> impl ExactSizeIterator<Item = (&[u8], &Library)> {
        self.libraries.iter().map(|(name, library)| (&**name, library))
    }

    pub fn vm_bytes(&self) -> usize {
        self.vm.as_ref().map_or(0, |vm| vm.memory_bytes())
    }

    #[inline]
    pub fn find(&self, name: &[u8]) -> Option<&Rc<Script>> {
        let name: SmallVec<[u8; 64]> = name.iter().map(u8::to_ascii_lowercase).collect();
        self.by_name.get(Key::new(&name))?.as_ref()
    }

    /// Catches up with whatever has happened to the stored libraries.
    #[inline]
    pub fn follow(&mut self, stored: &Libraries) -> &mut Self {
        if self.version != stored.version() && !self.vm.as_ref().is_some_and(|vm| vm.is_running()) {
            self.rebuild(stored);
        }
        self
    }

    /// Compiles and stores all of these libraries, or none.
    pub fn install(
        &mut self,
        keyspace: &mut Keyspace,
        sources: &[&[u8]],
        collision: Collision,
    ) -> Result<(), Error> {
        self.follow(&keyspace.libraries);
        let mut new = BTreeMap::new();
        for &source in sources {
            let name = lua_library_name(source)?;
            collision.check(&name, &keyspace.libraries)?;
            if new.contains_key(&name) {
                return Err(collision.refusal(&name));
            }
            new.insert(name, self.compile(source.into(), LOAD_LIMIT)?);
        }
        self.check_names(&new, collision)?;
        let stored = keyspace.change_libraries();
        if collision == Collision::Flush {
            stored.clear();
            (self.libraries, self.by_name) = Default::default();
        }
        new.keys().for_each(|name| self.forget(name));
        for (name, library) in new {
            stored.insert(name.clone(), library.source.clone());
            self.add(name, library);
        }
        self.settle(stored);
        Ok(())
    }

    pub fn delete(&mut self, keyspace: &mut Keyspace, name: &[u8]) {
        self.follow(&keyspace.libraries).forget(name);
        keyspace.change_libraries().remove(name);
        self.settle(&keyspace.libraries);
    }

    /// No function of `new` may have the name of another, or of one that stays.
    fn check_names(&self, new: &ByName, collision: Collision) -> Result<(), Error> {
        let replaced = new.keys().filter_map(|name| self.libraries.get(name));
        let freed: BTreeSet<_> = replaced.flat_map(|old| &old.functions).map(folded_name).collect();
        let stays = |name: &[u8]| {
            collision != Collision::Flush && self.find(name).is_some() && !freed.contains(name)
        };
        let (mut seen, mut functions) =
            (BTreeSet::new(), new.values().flat_map(|it| &it.functions));
        let duplicate =
            functions.find(|one| stays(&folded_name(one)) || !seen.insert(folded_name(one)));
        duplicate.map_or(Ok(()), |duplicate| Err(name_taken(duplicate)))
    }

    /// A library whose source is the very one that is stored keeps its functions, and their state.
    #[cold]
    fn rebuild(&mut self, stored: &Libraries) {
        let mut old = mem::take(&mut self.libraries);
        self.by_name = NameMap::default();
        for (name, source) in stored.iter() {
            let kept = old.remove(name).filter(|library| Arc::ptr_eq(&library.source, source));
            let library = kept.map_or_else(|| self.compile(source.clone(), STORED_LOAD_LIMIT), Ok);
            let library = library
                .and_then(|library| self.refuse_duplicates(library))
                .unwrap_or_else(|error| {
                    tracing::warn!(
                        "The library '{}' is kept, but its functions cannot be called: {}",
                        name[..name.len().min(128)].escape_ascii(),
                        error.text().escape_ascii()
                    );
                    Library { source: source.clone(), functions: Vec::new() }
                });
            self.add(name.into(), library);
        }
        self.settle(stored);
    }

    /// Notes that what is compiled is what is stored.
    fn settle(&mut self, stored: &Libraries) {
        self.version = stored.version();
        if self.libraries.is_empty() {
            self.vm = None;
        }
    }

    fn compile(&mut self, source: Arc<[u8]>, limit: Duration) -> Result<Library, Error> {
        lua_library_name(&source)?;
        let vm = self.vm.get_or_insert_with(|| sandbox::new_vm(Kind::Function));
        let functions = registration::run_library(vm, shebang::code(&source), limit)?;
        Ok(Library { source, functions })
    }

    fn refuse_duplicates(&self, library: Library) -> Result<Library, Error> {
        match library.functions.iter().find(|one| self.find(&one.name).is_some()) {
            Some(duplicate) => Err(name_taken(duplicate)),
            None => Ok(library),
        }
    }

    fn add(&mut self, name: Box<[u8]>, library: Library) {
        for function in &library.functions {
            *self.by_name.get_or_default(Key::new(&folded_name(function))) = Some(function.clone());
        }
        self.libraries.insert(name, library);
    }

    fn forget(&mut self, name: &[u8]) {
        for function in self.libraries.remove(name).iter().flat_map(|library| &library.functions) {
            self.by_name.remove(Key::new(&folded_name(function)));
        }
    }
}

fn folded_name(function: &Rc<Script>) -> Vec<u8> {
    function.name.to_ascii_lowercase()
}

fn lua_library_name(source: &[u8]) -> Result<Box<[u8]>, Error> {
    let shebang::Metadata { engine, name } = shebang::metadata(source)?;
    match engine.eq_ignore_ascii_case(b"lua") {
        true => Ok(name),
        false => Err(Error::join(&[b"ERR Engine '", &engine, b"' not found"])),
    }
}

fn name_taken(function: &Script) -> Error {
    Error::join(&[b"ERR Function ", &function.name, b" already exists"])
}
