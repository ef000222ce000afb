//! Has Linux join the small pages of the heap into huge ones, in which an address is found much sooner.
//!
//! Asking for huge pages beforehand would make each new one a long fault on the main thread, and
//! round every heap up. So only stretches that are already in use are joined, afterwards.
#![allow(unsafe_code)]

use std::fs;
use std::ptr::without_provenance_mut;
use std::time::Instant;

const SETTINGS: &str = "/sys/kernel/mm/transparent_hugepage";
/// Since Linux 6.1.
const MADV_COLLAPSE: libc::c_int = 25;
const HUGE_BYTES: usize = 2 << 20;
const SMALL_BYTES: usize = 4 << 10;
/// Joining fills the gaps of a stretch, so it may have only this many.
const MAX_ABSENT_PAGES: usize = 4;

/// Whether the system has pages of the usual sizes, and its operator has not turned huge ones off.
pub fn are_allowed() -> bool {
    let setting = |name| fs::read_to_string(format!("{SETTINGS}/{name}")).unwrap_or_default();
    setting("hpage_pmd_size").trim().parse() == Ok(HUGE_BYTES)
        && rustix::param::page_size() == SMALL_BYTES
        && !setting("enabled").contains("[never]")
}

/// Joins what it can from the address `start` on. Returns where to go on, if time has run out.
pub fn join_from(start: usize, until: Instant) -> Option<usize> {
    let maps = fs::read_to_string("/proc/self/maps").ok()?;
    for address in stretches(&maps).filter(|&address| address >= start) {
        if is_in_use(address) {
            // SAFETY: this changes no byte and no right. It fails if the stretch is gone, or the kernel too old.
            unsafe { libc::madvise(without_provenance_mut(address), HUGE_BYTES, MADV_COLLAPSE) };
        }
        if Instant::now() >= until {
            return Some(address + HUGE_BYTES);
        }
    }
    None
}

/// Where a huge page could begin, in memory that is private, writable and of no file.
fn stretches(maps: &str) -> impl Iterator<Item = usize> {
    let bounds = |line: &str| {
        let [range, "rw-p", _, _, "0"] = line.split_whitespace().collect::<Vec<_>>()[..] else {
            return None;
        };
        let (start, end) = range.split_once('-')?;
        usize::from_str_radix(start, 16).ok().zip(usize::from_str_radix(end, 16).ok())
    };
    let places = |(start, end): (usize, usize)| start.div_ceil(HUGE_BYTES)..end / HUGE_BYTES;
    maps.lines().filter_map(bounds).flat_map(places).map(|place| place * HUGE_BYTES)
}

fn is_in_use(address: usize) -> bool {
    let mut pages = [0u8; HUGE_BYTES / SMALL_BYTES];
    // SAFETY: one byte is written for each page, and no page is smaller. The stretch itself is not read.
    let has_worked = unsafe {
        libc::mincore(without_provenance_mut(address), HUGE_BYTES, pages.as_mut_ptr().cast()) == 0
    };
    has_worked && pages.iter().filter(|&&page| page & 1 == 0).count() <= MAX_ABSENT_PAGES
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_whole_stretches_of_the_heap_are_candidates() {
        let maps = "00100000-00700000 rw-p 00000000 00:00 0 \n\
                    00800000-00a00000 rw-p 00000000 00:00 0\n\
                    00a00000-00e00000 ---p 00000000 00:00 0\n\
                    00e00000-01200000 rw-p 00001000 fe:00 77 /usr/bin/spindle-server\n\
                    01200000-01600000 rw-p 00000000 00:00 0 [stack]\n";
        assert_eq!(stretches(maps).collect::<Vec<_>>(), [0x20_0000, 0x40_0000, 0x80_0000]);
    }
}
