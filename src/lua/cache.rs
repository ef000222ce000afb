//! The scripts of `EVAL` and `SCRIPT LOAD`, compiled once each.

use std::cell::Cell;
use std::rc::Rc;

use super::script::sha1_hex;
use super::vm::{Reference, TOP, Vm};
use super::{Kind, Script, guards, sandbox, shebang};
use crate::base::hash::Key;
use crate::collections::name_map::NameMap;
use crate::resp::Error;

/// Programs that put their data into the script's text would otherwise fill the memory.
const MAX_EVICTABLE: usize = 500;

#[derive(Default)]
pub struct Cache {
    /// It starts with the first script.
    vm: Option<Rc<Vm>>,
    by_sha: NameMap<Option<Rc<Script>>>,
    /// Spares `EVAL` the SHA-1.
    by_source: NameMap<Option<Rc<Script>>>,
    /// The scripts that only `EVAL` has brought, with their sources.
    evictable: Vec<(Rc<Script>, Box<[u8]>)>,
    uses: u64,
    source_bytes: usize,
    evictions: u64,
}

impl Cache {
    pub fn len(&self) -> usize {
        self.by_sha.len()
    }

    pub fn source_bytes(&self) -> usize {
        self.source_bytes
    }

    pub fn vm_bytes(&self) -> usize {
        self.vm.as_ref().map_or(0, |vm| vm.memory_bytes())
    }

    pub fn evictions(&self) -> u64 {
        self.evictions
    }

    pub fn reset_stats(&mut self) {
        self.evictions = 0;
    }

    pub fn flush(&mut self) {
        *self = Self { evictions: self.evictions, ..Self::default() };
    }

    #[inline]
    pub fn find(&self, sha: &[u8]) -> Option<&Rc<Script>> {
        let mut sha = <[u8; 40]>::try_from(sha).ok()?;
        sha.make_ascii_lowercase();
        self.by_sha.get(Key::new(&sha))?.as_ref()
    }

    pub fn source_of(&self, sha: &[u8]) -> Option<&[u8]> {
        let wanted = self.find(sha)?;
        let is_wanted =
            |script: &Option<Rc<Script>>| script.as_ref().is_some_and(|it| Rc::ptr_eq(it, wanted));
        self.by_source.iter().find(|(_, script)| is_wanted(script)).map(|(source, _)| source)
    }

    #[inline]
    pub fn note_use(&mut self, script: &Script) {
        self.uses += 1;
        script.last_use.set(self.uses);
    }

    /// The script for an `EVAL`, which stays while it is among those last used.
    #[inline]
    pub fn get_or_compile(&mut self, source: &[u8]) -> Result<Rc<Script>, Error> {
        let source = Key::new(source);
        if let Some(Some(script)) = self.by_source.get(source) {
            return Ok(script.clone());
        }
        let script = self.compile(source)?;
        if self.evictable.len() == MAX_EVICTABLE {
            self.evict();
        }
        self.evictable.push((script.clone(), source.bytes.into()));
        Ok(script)
    }

    /// Keeps a script until the next flush.
    pub fn load(&mut self, source: &[u8]) -> Result<Rc<Script>, Error> {
        let source = Key::new(source);
        let Some(Some(script)) = self.by_source.get(source) else { return self.compile(source) };
        self.evictable.retain(|(other, _)| !Rc::ptr_eq(other, script));
        Ok(script.clone())
    }

    #[inline(never)]
    fn compile(&mut self, source: Key) -> Result<Rc<Script>, Error> {
        let flags = shebang::declared_flags(source.bytes)?;
        let vm = self.vm.get_or_insert_with(|| sandbox::new_vm(Kind::Eval));
        let stack = &mut *vm.stack();
        if !guards::compile(stack, shebang::code(source.bytes), b"@user_script") {
            let message = stack.text(TOP).unwrap_or_default();
            let error = Error::join(&[b"ERR Error compiling script (new function): ", message]);
            stack.pop(1);
            return Err(error);
        }
        let script = Rc::new(Script {
            kind: Kind::Eval,
            name: sha1_hex(source.bytes).into(),
            flags,
            description: None,
            code: Reference::new(vm, stack.keep()),
            last_use: Cell::new(self.uses),
        });
        *self.by_sha.get_or_default(Key::new(&script.name)) = Some(script.clone());
        *self.by_source.get_or_default(source) = Some(script.clone());
        self.source_bytes += source.bytes.len();
        Ok(script)
    }

    fn evict(&mut self) {
        let last_use = |&index: &usize| self.evictable[index].0.last_use.get();
        let Some(oldest) = (0..self.evictable.len()).min_by_key(last_use) else { return };
        let (script, source) = self.evictable.swap_remove(oldest);
        self.by_sha.remove(Key::new(&script.name));
        self.by_source.remove(Key::new(&source));
        self.source_bytes -= source.len();
        self.evictions += 1;
    }
}
