//! The allocator: jemalloc, with each allocation counted.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::ffi::{CStr, c_char, c_uint, c_void};
use std::ptr;

#[cfg(not(any(fuzzing, sanitized)))]
use tikv_jemallocator::Jemalloc as Heap;
// AddressSanitizer sees only the system's heap.
#[cfg(any(fuzzing, sanitized))]
use std::alloc::System as Heap;

use super::memory_count::count;
pub use super::memory_count::{report_usage, report_usage_until_exit, used_bytes};

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// jemalloc's options. Otherwise each large block, such as a segment of the table, would take one more page.
// SAFETY: jemalloc reads this symbol as a pointer to a C string, and has only a weak one of its own.
#[unsafe(export_name = "_rjem_malloc_conf")]
static OPTIONS: &[u8; 22] = b"cache_oblivious:false\0";

/// Steps of 8 bytes take a variable of `.cargo/config.toml`, which a build outside the checkout lacks.
const SMALL_STEP_BYTES: usize = match option_env!("JEMALLOC_SYS_WITH_LG_QUANTUM") {
    Some(exponent) if matches!(exponent.as_bytes(), b"3") => 8,
    _ => 16,
};

/// jemalloc's. On arm64 it takes the largest that Linux can have, so that one program runs on any such kernel.
const PAGE_BYTES: usize = if cfg!(target_arch = "aarch64") { 65_536 } else { 4096 };

/// What an allocation of `bytes` takes: small steps, then four sizes to each doubling, then whole pages.
#[inline]
pub fn size_class(bytes: usize) -> usize {
    let small_step = if bytes <= 8 { 8 } else { SMALL_STEP_BYTES };
    let step_less_one =
        (usize::MAX >> (bytes.saturating_sub(1) | (8 * small_step - 1)).leading_zeros() >> 3)
            .min(PAGE_BYTES - 1);
    (bytes + step_less_one) & !step_less_one
}

/// Returns to the system the pages that have lain unused for some seconds.
pub fn release_stale_pages() {
    control(c"arena.4096.decay");
    LAST_PAGES.set(None);
}

/// Returns to the system every page that is unused.
pub fn release_unused_pages() {
    control(c"thread.tcache.flush");
    control(c"arena.4096.purge");
    LAST_PAGES.set(None);
}

/// Runs `work` so that a block that it frees goes back to its page, rather than to the next who asks.
pub fn without_thread_cache(work: impl FnOnce()) {
    set(c"thread.tcache.enabled", false);
    work();
    set(c"thread.tcache.enabled", true);
    LAST_PAGES.set(None);
}

/// One of jemalloc's heaps. Each thread takes from its own, and a freed block goes back to where it came from.
#[derive(Clone, Copy)]
pub struct Arena(c_uint);

impl Arena {
    pub fn of_this_thread() -> Self {
        Self(get(c"thread.arena"))
    }

    /// Makes the calling thread take from this one.
    pub fn enter(self) {
        set(c"thread.arena", self.0);
    }
}

/// The room between allocations, on pages that cannot be given back for their sake.
pub fn wasted_bytes() -> usize {
    active_and_dirty_bytes().0.saturating_sub(used_bytes())
}

/// The memory that the process holds, beyond the bytes that it has asked for.
#[derive(Clone, Copy)]
pub struct Pages {
    /// On jemalloc's pages that hold allocations.
    pub active_bytes: usize,
    /// On those that it has not yet given back.
    pub dirty_bytes: usize,
    pub resident_bytes: usize,
    used_bytes: usize,
}

thread_local! {
    static LAST_PAGES: Cell<Option<Pages>> = const { Cell::new(None) };
}

impl Pages {
    /// Measuring costs as much as a hundred requests. So the last figures hold until pages are released, as they are
    /// `hz` times a second, or until the memory in use has changed by a megabyte.
    pub fn current() -> Self {
        let used_bytes = used_bytes();
        let last = LAST_PAGES.get().filter(|last| last.used_bytes.abs_diff(used_bytes) < 1 << 20);
        let pages = last.unwrap_or_else(|| {
            let (active_bytes, dirty_bytes) = active_and_dirty_bytes();
            let resident_bytes = super::process::resident_bytes().unwrap_or(0);
            Self { active_bytes, dirty_bytes, resident_bytes, used_bytes }
        });
        LAST_PAGES.set(Some(pages));
        pages
    }
}

fn active_and_dirty_bytes() -> (usize, usize) {
    // This refreshes the figures.
    set(c"epoch", 1u64);
    let figure = get::<usize>;
    let page_bytes = figure(c"arenas.page");
    (
        figure(c"stats.arenas.4096.pactive") * page_bytes,
        figure(c"stats.arenas.4096.pdirty") * page_bytes,
    )
}

/// jemalloc's description of itself.
pub fn report() -> Vec<u8> {
    unsafe extern "C" fn append(report: *mut c_void, text: *const c_char) {
        // SAFETY: jemalloc passes back the vector that it was given, and a C string.
        unsafe { (*report.cast::<Vec<u8>>()).extend_from_slice(CStr::from_ptr(text).to_bytes()) }
    }
    let mut report = Vec::<u8>::new();
    // SAFETY: the vector outlives the call, and only `append` touches it meanwhile.
    unsafe {
        tikv_jemalloc_sys::malloc_stats_print(Some(append), (&raw mut report).cast(), ptr::null())
    };
    report
}

/// Runs one of jemalloc's controls that take no value. Arena 4096 stands for all of them.
fn control(name: &CStr) {
    let null = ptr::null_mut();
    // SAFETY: the name is a C string, and nothing is read or written through the null pointers.
    unsafe { tikv_jemalloc_sys::mallctl(name.as_ptr(), null, ptr::null_mut(), null, 0) };
}

/// Reads one of jemalloc's controls that give a number.
fn get<T: Default + From<u8>>(name: &CStr) -> T {
    let (mut value, mut size) = (T::default(), size_of::<T>());
    // SAFETY: the name is a C string, and no more than `size` bytes are written to the value.
    unsafe {
        tikv_jemalloc_sys::mallctl(
            name.as_ptr(),
            (&raw mut value).cast(),
            &raw mut size,
            ptr::null_mut(),
            0,
        )
    };
    value
}

/// Writes one of jemalloc's controls that take a number or a flag.
fn set<T: Copy>(name: &CStr, mut value: T) {
    let (null, value_bytes) = (ptr::null_mut(), size_of::<T>());
    // SAFETY: the name is a C string, and jemalloc refuses a value of another size than the control's.
    unsafe {
        tikv_jemalloc_sys::mallctl(
            name.as_ptr(),
            null,
            null.cast(),
            (&raw mut value).cast(),
            value_bytes,
        )
    };
}

struct Counting;

/// Blocks up to this size lie side by side in slabs, where none can grow.
const MAX_SLAB_BYTES: usize = 14 * 1024;

#[inline]
fn taken_bytes(layout: Layout) -> isize {
    size_class(layout.size()).cast_signed()
}

/// A null `block` is a request that has failed, and has changed nothing.
#[inline]
fn counted(block: *mut u8, change_bytes: isize) -> *mut u8 {
    if !block.is_null() {
        count(change_bytes);
    }
    block
}

// Sizes are padded because, with size classes 8 bytes apart, only a multiple of 16 is aligned to 16.
// SAFETY: every call goes to the one heap, and a block is always named by the same padded layout.
unsafe impl GlobalAlloc for Counting {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let layout = layout.pad_to_align();
        // SAFETY: the caller's promise holds for the padded layout too.
        counted(unsafe { Heap.alloc(layout) }, taken_bytes(layout))
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        let layout = layout.pad_to_align();
        // SAFETY: as in `alloc`.
        counted(unsafe { Heap.alloc_zeroed(layout) }, taken_bytes(layout))
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let layout = layout.pad_to_align();
        count(-taken_bytes(layout));
        // SAFETY: the block was allocated with this layout, padded.
        unsafe { Heap.dealloc(block, layout) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        // SAFETY: the caller promises that the new size makes a valid layout.
        let new = unsafe { Layout::from_size_align_unchecked(new_size, layout.align()) };
        let (old, new) = (layout.pad_to_align(), new.pad_to_align());
        let change_bytes = taken_bytes(new) - taken_bytes(old);
        // jemalloc knows a block only by its class.
        if change_bytes == 0 && cfg!(not(any(fuzzing, sanitized))) {
            return block;
        }
        if old.size().max(new.size()) > MAX_SLAB_BYTES {
            // SAFETY: as in `dealloc`.
            return counted(unsafe { Heap.realloc(block, old, new.size()) }, change_bytes);
        }
        // It has to move, and `realloc` is a slower way to that than these two.
        // SAFETY: as in `alloc` and `dealloc`. The two blocks are distinct, and each holds what is copied.
        unsafe {
            let moved = Heap.alloc(new);
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(block, old.size().min(new.size()));
                Heap.dealloc(block, old);
            }
            counted(moved, change_bytes)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refused_allocation_is_not_counted() {
        for mut vector in [Vec::new(), vec![0u8]] {
            assert!(std::hint::black_box(&mut vector).try_reserve(1 << 60).is_err());
            assert!(used_bytes() < 1 << 59);
        }
    }

    #[test]
    fn size_classes_are_jemallocs() {
        for bytes in (1..5000).chain((12..30).flat_map(|bit| [(1 << bit) - 1, (1 << bit) + 1])) {
            // SAFETY: `nallocx` only computes, and the size is not 0.
            let real = unsafe { tikv_jemalloc_sys::nallocx(bytes, 0) };
            assert_eq!(size_class(bytes), real, "for {bytes} bytes");
        }
    }
}
