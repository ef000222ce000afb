//! A key with everything that belongs to it, in one allocation behind one pointer.
//!
//! ```text
//! flags | key length | value length | meta | long lengths? | deadline? | key | value or object
//!   1         1             1          M          8            8
//! ```
//!
//! Lengths above 255 move to the two 32-bit long lengths. An object is aligned to 8 bytes.
#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::convert::Infallible;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use crate::base::alloc::size_class;
use crate::base::clock::UnixMs;
use crate::base::prefetch::prefetch;
use crate::base::short;

/// The alignment of every record, which leaves the low bits of its address to the table.
pub const ALIGN: usize = 8;

const HAS_OBJECT: u8 = 1;
const HAS_DEADLINE: u8 = 2;
const HAS_LONG_LENGTHS: u8 = 4;
const IS_MARKED: u8 = 8;
const META_OFFSET: usize = 3;

/// What a record holds under its key.
pub enum Payload<Bytes, Object> {
    /// Bytes stored in the record itself.
    Inline(Bytes),
    Object(Object),
}

/// Owns a key, a small `Meta`, an optional deadline, and either inline bytes or an `Object`.
///
/// The defaults describe a member of a collection: a key and inline bytes, with 3 bytes of overhead.
pub struct Record<Meta: Copy = (), Object = Infallible> {
    start: NonNull<u8>,
    owns: PhantomData<(Meta, Object)>,
}

// SAFETY: a record owns its allocation as a `Box` would.
unsafe impl<M: Copy + Send, O: Send> Send for Record<M, O> {}

/// A shared borrow of a [`Record`].
pub struct RecordRef<'a, Meta: Copy = (), Object = Infallible> {
    start: NonNull<u8>,
    borrows: PhantomData<&'a Record<Meta, Object>>,
}

/// An exclusive borrow of a [`Record`], for changes that keep its size.
pub struct RecordMut<'a, Meta: Copy = (), Object = Infallible> {
    start: NonNull<u8>,
    borrows: PhantomData<&'a mut Record<Meta, Object>>,
}

/// Where the parts of one record lie. It is the only source of offsets and sizes.
struct Shape<M, O> {
    flags: u8,
    key_len: usize,
    value_len: usize,
    of: PhantomData<(M, O)>,
}

impl<M, O> Shape<M, O> {
    const HEADER_BYTES: usize = META_OFFSET + size_of::<M>();

    #[inline]
    fn new(key_len: usize, payload: &Payload<&[u8], O>, has_deadline: bool) -> Self {
        const { assert!(align_of::<O>() <= ALIGN) };
        let (object, value_len) = match payload {
            Payload::Inline(bytes) => (0, bytes.len()),
            Payload::Object(_) => (HAS_OBJECT, 0),
        };
        let longest = key_len.max(value_len);
        assert!(u32::try_from(longest).is_ok(), "the protocol caps a string below 4 GiB");
        let long = if longest > 255 { HAS_LONG_LENGTHS } else { 0 };
        let deadline = if has_deadline { HAS_DEADLINE } else { 0 };
        Self { flags: object | long | deadline, key_len, value_len, of: PhantomData }
    }

    #[inline]
    fn has(&self, flag: u8) -> bool {
        self.flags & flag != 0
    }

    #[inline]
    fn deadline_offset(&self) -> usize {
        Self::HEADER_BYTES + 8 * usize::from(self.has(HAS_LONG_LENGTHS))
    }

    #[inline]
    fn key_offset(&self) -> usize {
        self.deadline_offset() + 8 * usize::from(self.has(HAS_DEADLINE))
    }

    #[inline]
    fn value_offset(&self) -> usize {
        self.key_offset() + self.key_len
    }

    #[inline]
    fn object_offset(&self) -> usize {
        self.value_offset().next_multiple_of(ALIGN)
    }

    #[inline]
    fn size_bytes(&self) -> usize {
        let end = match self.has(HAS_OBJECT) {
            true => self.object_offset() + size_of::<O>(),
            false => self.value_offset() + self.value_len,
        };
        end.next_multiple_of(ALIGN)
    }

    #[inline]
    fn layout(&self) -> Layout {
        Layout::from_size_align(self.size_bytes(), ALIGN).expect("lengths fit 32 bits")
    }

    /// Writes all of a record but its meta and key.
    ///
    /// # Safety
    /// `start` is writable for `self.layout()`, and `self` was made from `payload` and `deadline`.
    #[inline]
    unsafe fn write(
        &self,
        start: NonNull<u8>,
        payload: Payload<&[u8], O>,
        deadline: Option<UnixMs>,
    ) {
        // SAFETY: every offset lies within the layout, and the object's offset is aligned for it.
        unsafe {
            start.cast::<[u8; 3]>().write([self.flags, self.key_len as u8, self.value_len as u8]);
            if self.has(HAS_LONG_LENGTHS) {
                let lengths = [self.key_len as u32, self.value_len as u32];
                start.add(Self::HEADER_BYTES).cast().write_unaligned(lengths);
            }
            if let Some(deadline) = deadline {
                start.add(self.deadline_offset()).cast().write_unaligned(deadline);
            }
            match payload {
                Payload::Inline(bytes) => {
                    short::copy_to(start.add(self.value_offset()).as_ptr(), bytes)
                }
                Payload::Object(object) => start.add(self.object_offset()).cast().write(object),
            }
        }
    }
}

impl Record {
    /// A member of a collection.
    pub fn pair(key: &[u8], value: &[u8]) -> Self {
        Self::new(key, Payload::Inline(value), None, ())
    }
}

impl<M: Copy, O> Record<M, O> {
    #[inline]
    pub fn new(key: &[u8], payload: Payload<&[u8], O>, deadline: Option<UnixMs>, meta: M) -> Self {
        let shape = Shape::<M, O>::new(key.len(), &payload, deadline.is_some());
        let layout = shape.layout();
        // SAFETY: the layout is never empty, and the writes fill the new allocation as the shape says.
        unsafe {
            let start = NonNull::new(alloc::alloc(layout))
                .unwrap_or_else(|| alloc::handle_alloc_error(layout));
            start.add(META_OFFSET).cast().write_unaligned(meta);
            short::copy_to(start.add(shape.key_offset()).as_ptr(), key);
            shape.write(start, payload, deadline);
            Self::from_raw(start)
        }
    }

    #[inline]
    pub fn view(&self) -> RecordRef<'_, M, O> {
        RecordRef { start: self.start, borrows: PhantomData }
    }

    #[inline]
    pub fn view_mut(&mut self) -> RecordMut<'_, M, O> {
        RecordMut { start: self.start, borrows: PhantomData }
    }

    /// Replaces payload and deadline, in place if the size allows. Returns the object that was there.
    #[inline]
    pub fn set(&mut self, payload: Payload<&[u8], O>, deadline: Option<UnixMs>) -> Option<O> {
        let old = self.view().shape();
        let new = Shape::<M, O>::new(old.key_len, &payload, deadline.is_some());
        if old.key_offset() != new.key_offset() || old.layout() != new.layout() {
            let replacement = Self::new(self.view().key(), payload, deadline, self.view().meta());
            return std::mem::replace(self, replacement).into_object().ok();
        }
        // SAFETY: the layout and the key's place are unchanged, and an object is read out before it is overwritten.
        unsafe {
            let read_object = || self.start.add(old.object_offset()).cast().read();
            let object = old.has(HAS_OBJECT).then(read_object);
            new.write(self.start, payload, deadline);
            object
        }
    }

    /// The same payload and meta under another key or deadline.
    pub fn relabel(self, key: &[u8], deadline: Option<UnixMs>) -> Self {
        let meta = self.view().meta();
        match self.into_object() {
            Ok(object) => Self::new(key, Payload::Object(object), deadline, meta),
            Err(old) => Self::new(key, Payload::Inline(old.view().value()), deadline, meta),
        }
    }

    /// The same record with another deadline. Only adding or removing one moves it.
    pub fn with_deadline(self, deadline: Option<UnixMs>) -> Self {
        let shape = self.view().shape();
        if shape.has(HAS_DEADLINE) != deadline.is_some() {
            let key = smallvec::SmallVec::<[u8; 64]>::from_slice(self.view().key());
            return self.relabel(&key, deadline);
        }
        if let Some(deadline) = deadline {
            // SAFETY: the record has a deadline, so these 8 bytes are its own.
            unsafe { self.start.add(shape.deadline_offset()).cast().write_unaligned(deadline) };
        }
        self
    }

    /// Takes the object out, or gives back a record that holds inline bytes.
    pub fn into_object(self) -> Result<O, Self> {
        let shape = self.view().shape();
        if !shape.has(HAS_OBJECT) {
            return Err(self);
        }
        let start = self.into_raw();
        // SAFETY: the object is read out once, and the allocation is freed without dropping it.
        unsafe {
            let object = start.add(shape.object_offset()).cast().read();
            alloc::dealloc(start.as_ptr(), shape.layout());
            Ok(object)
        }
    }

    #[inline]
    pub(super) fn into_raw(self) -> NonNull<u8> {
        ManuallyDrop::new(self).start
    }

    /// # Safety
    /// `start` came from [`into_raw`](Self::into_raw), and nothing else owns or borrows it.
    #[inline]
    pub(super) unsafe fn from_raw(start: NonNull<u8>) -> Self {
        Self { start, owns: PhantomData }
    }
}

impl<M: Copy, O> Drop for Record<M, O> {
    #[inline]
    fn drop(&mut self) {
        let shape = self.view().shape();
        // SAFETY: the record owns its object, and an allocation of this layout.
        unsafe {
            if shape.has(HAS_OBJECT) {
                self.start.add(shape.object_offset()).cast::<O>().drop_in_place();
            }
            alloc::dealloc(self.start.as_ptr(), shape.layout());
        }
    }
}

impl<M: Copy, O> Clone for RecordRef<'_, M, O> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<M: Copy, O> Copy for RecordRef<'_, M, O> {}

impl<'a, M: Copy, O> RecordRef<'a, M, O> {
    /// # Safety
    /// `start` is a record that stays alive and unchanged for `'a`.
    #[inline]
    pub(super) unsafe fn from_raw(start: NonNull<u8>) -> Self {
        Self { start, borrows: PhantomData }
    }

    #[inline]
    fn shape(self) -> Shape<M, O> {
        // SAFETY: every record has the header, and the long lengths if its flags say so.
        unsafe {
            let [flags, key_len, value_len] = self.start.cast::<[u8; 3]>().read();
            let [key_len, value_len] = match flags & HAS_LONG_LENGTHS {
                0 => [u32::from(key_len), u32::from(value_len)],
                _ => self.start.add(Shape::<M, O>::HEADER_BYTES).cast().read_unaligned(),
            };
            Shape {
                flags,
                key_len: key_len as usize,
                value_len: value_len as usize,
                of: PhantomData,
            }
        }
    }

    #[inline]
    pub fn key(self) -> &'a [u8] {
        let shape = self.shape();
        // SAFETY: the shape describes this record, which is borrowed for `'a`.
        unsafe {
            NonNull::slice_from_raw_parts(self.start.add(shape.key_offset()), shape.key_len)
                .as_ref()
        }
    }

    /// The inline bytes; empty if the record holds an object.
    #[inline]
    pub fn value(self) -> &'a [u8] {
        let shape = self.shape();
        // SAFETY: the shape describes this record, which is borrowed for `'a`.
        unsafe {
            NonNull::slice_from_raw_parts(self.start.add(shape.value_offset()), shape.value_len)
                .as_ref()
        }
    }

    #[inline]
    pub fn payload(self) -> Payload<&'a [u8], &'a O> {
        let shape = self.shape();
        if !shape.has(HAS_OBJECT) {
            return Payload::Inline(self.value());
        }
        // SAFETY: the flag says that an object lies there, and the record is borrowed for `'a`.
        Payload::Object(unsafe { self.start.add(shape.object_offset()).cast().as_ref() })
    }

    #[inline]
    pub fn deadline(self) -> Option<UnixMs> {
        let shape = self.shape();
        // SAFETY: read only if the flag says that it is there.
        shape
            .has(HAS_DEADLINE)
            .then(|| unsafe { self.start.add(shape.deadline_offset()).cast().read_unaligned() })
    }

    /// Whether the deadline has passed. At the deadline itself the record still lives.
    #[inline]
    pub fn is_expired(self, now: UnixMs) -> bool {
        self.deadline().is_some_and(|deadline| deadline < now)
    }

    #[inline]
    pub fn meta(self) -> M {
        // SAFETY: every record has its meta there.
        unsafe { self.start.add(META_OFFSET).cast().read_unaligned() }
    }

    /// A bit for the table's walk. A record that is new or has been set does not have it.
    #[inline]
    pub(super) fn is_marked(self) -> bool {
        self.shape().has(IS_MARKED)
    }

    /// What the record's own allocation takes, without what its object owns.
    #[inline]
    pub fn memory_bytes(self) -> usize {
        size_class(self.shape().size_bytes())
    }

    /// Starts loading two lines, as a short record often straddles one.
    #[inline]
    pub fn prefetch(self) {
        prefetch(self.start.as_ptr());
        prefetch(self.start.as_ptr().wrapping_add(55));
    }

    /// Where the record lies. That changes only when the record is resized.
    #[inline]
    pub fn address(self) -> NonNull<u8> {
        self.start
    }

    pub fn to_record(self) -> Record<M, O>
    where
        O: Clone,
    {
        let payload = match self.payload() {
            Payload::Inline(bytes) => Payload::Inline(bytes),
            Payload::Object(object) => Payload::Object(object.clone()),
        };
        Record::new(self.key(), payload, self.deadline(), self.meta())
    }
}

impl<'a, M: Copy, O> RecordMut<'a, M, O> {
    /// # Safety
    /// `start` is a record that stays alive, and that nothing else touches, for `'a`.
    #[inline]
    pub(super) unsafe fn from_raw(start: NonNull<u8>) -> Self {
        Self { start, borrows: PhantomData }
    }

    #[inline]
    pub fn view(&self) -> RecordRef<'_, M, O> {
        RecordRef { start: self.start, borrows: PhantomData }
    }

    #[inline]
    pub fn reborrow(&mut self) -> RecordMut<'_, M, O> {
        RecordMut { start: self.start, borrows: PhantomData }
    }

    #[inline]
    pub fn set_meta(&mut self, meta: M) {
        // SAFETY: every record has its meta there, and the borrow is exclusive.
        unsafe { self.start.add(META_OFFSET).cast().write_unaligned(meta) }
    }

    #[inline]
    pub(super) fn set_marked(&mut self, is_marked: bool) {
        let flags = self.view().shape().flags & !IS_MARKED | if is_marked { IS_MARKED } else { 0 };
        // SAFETY: the flags are the first byte, no part of the shape changes, and the borrow is exclusive.
        unsafe { self.start.write(flags) }
    }

    /// Replaces inline bytes by as many others, if the deadline stays too. Returns whether it could.
    #[inline]
    pub fn overwrite(
        mut self,
        bytes: &[u8],
        deadline: Option<UnixMs>,
        meta: impl FnOnce(M) -> M,
    ) -> bool {
        let is_in_time = self.view().deadline() == deadline;
        match self.reborrow().into_payload() {
            Payload::Inline(own) if is_in_time && own.len() == bytes.len() => {
                short::copy(own, bytes)
            }
            _ => return false,
        }
        self.set_meta(meta(self.view().meta()));
        true
    }

    #[inline]
    pub fn into_payload(self) -> Payload<&'a mut [u8], &'a mut O> {
        let shape = self.view().shape();
        // SAFETY: the shape describes this record, which is exclusively borrowed for `'a`.
        unsafe {
            if shape.has(HAS_OBJECT) {
                return Payload::Object(self.start.add(shape.object_offset()).cast().as_mut());
            }
            let value = self.start.add(shape.value_offset());
            Payload::Inline(NonNull::slice_from_raw_parts(value, shape.value_len).as_mut())
        }
    }
}

#[cfg(test)]
mod tests {
    use std::rc::Rc;

    use super::*;

    #[test]
    fn a_record_keeps_its_parts_through_random_changes() {
        let mut rng = fastrand::Rng::with_seed(1);
        let bytes = |rng: &mut fastrand::Rng| {
            let len = if rng.bool() { rng.usize(..24) } else { rng.usize(245..265) };
            std::iter::repeat_with(|| rng.u8(..)).take(len).collect::<Vec<_>>()
        };
        let object = Rc::new(());
        let (mut key, mut value, mut deadline) = (vec![], Some(vec![]), None);
        let mut record = Record::<u32, Rc<()>>::new(&key, Payload::Inline(&[]), None, 0xC0FFEE);
        for _ in 0..20_000 {
            deadline = if rng.bool() { deadline } else { rng.bool().then(|| UnixMs(rng.i64(..))) };
            match rng.u8(..4) {
                0 => record = record.with_deadline(deadline),
                1 => {
                    key = bytes(&mut rng);
                    record = record.relabel(&key, deadline);
                }
                _ => {
                    let held_object = value.is_none();
                    value = (rng.u8(..4) > 0).then(|| bytes(&mut rng));
                    let payload = value
                        .as_deref()
                        .map_or_else(|| Payload::Object(object.clone()), Payload::Inline);
                    assert_eq!(record.set(payload, deadline).is_some(), held_object);
                }
            }
            let view = record.view();
            assert_eq!((view.key(), view.deadline(), view.meta()), (&key[..], deadline, 0xC0FFEE));
            assert_eq!(view.value(), value.as_deref().unwrap_or_default());
            assert_eq!(matches!(view.payload(), Payload::Object(_)), value.is_none());
            assert_eq!(Rc::strong_count(&object), 1 + usize::from(value.is_none()));
        }
        drop(record);
        assert_eq!(Rc::strong_count(&object), 1);
    }
}
