//! Vector instructions, chosen at run time, so that one binary runs on any processor.
//!
//! Most loops are plain Rust, which [`run`] has compiled once for each [`Level`]. Only shuffles, which the compiler
//! does not find by itself, are written out. Tests hold every level equal to a walk over single items.
#![allow(unsafe_code)]

pub mod bytes;
pub mod distance;
pub mod integers;
pub mod six_bits;

use std::sync::LazyLock;

/// A set of instructions that this processor has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Level {
    /// What the compiler assumes anyway. On arm64 that includes NEON, but no shuffle that is written out is used.
    Baseline,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    /// As in Ice Lake and Zen 4. Older processors that have a part of it slow down when it is used.
    #[cfg(target_arch = "x86_64")]
    Avx512,
    #[cfg(target_arch = "aarch64")]
    Neon,
}

impl Level {
    /// The best comes last. No level is made elsewhere, which is what makes using one safe.
    fn available() -> Vec<Self> {
        let mut levels = vec![Self::Baseline];
        #[cfg(target_arch = "x86_64")]
        {
            use std::is_x86_feature_detected as has;
            let has_avx2 = has!("avx2") && has!("popcnt");
            let has_avx512 = has!("avx512bw") && has!("avx512vl") && has!("avx512vbmi");
            levels.extend(has_avx2.then_some(Self::Avx2));
            levels.extend(
                (has_avx2 && has_avx512 && has!("avx512vpopcntdq")).then_some(Self::Avx512),
            );
        }
        #[cfg(target_arch = "aarch64")]
        levels.extend(std::arch::is_aarch64_feature_detected!("neon").then_some(Self::Neon));
        levels
    }

    #[inline]
    fn best() -> Self {
        static BEST: LazyLock<Level> =
            LazyLock::new(|| Level::available().pop().unwrap_or(Level::Baseline));
        #[cfg(test)]
        if let Some(level) = LEVEL_UNDER_TEST.get() {
            return level;
        }
        *BEST
    }
}

/// Runs `work` with the widest vectors. They reach only the code that is inlined, so mark it `#[inline(always)]`.
#[inline(always)]
pub fn run<R>(work: impl FnOnce() -> R) -> R {
    match Level::best() {
        // SAFETY: the level says that the processor has these instructions.
        #[cfg(target_arch = "x86_64")]
        Level::Avx2 => unsafe { with_avx2(work) },
        // SAFETY: likewise.
        #[cfg(target_arch = "x86_64")]
        Level::Avx512 => unsafe { with_avx512(work) },
        _ => work(),
    }
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,popcnt")]
fn with_avx2<R>(work: impl FnOnce() -> R) -> R {
    work()
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,popcnt,avx512bw,avx512vl,avx512vbmi,avx512vpopcntdq")]
fn with_avx512<R>(work: impl FnOnce() -> R) -> R {
    work()
}

#[cfg(test)]
thread_local! {
    static LEVEL_UNDER_TEST: std::cell::Cell<Option<Level>> = const { std::cell::Cell::new(None) };
}

/// Runs a test once with each level that this processor has.
#[cfg(test)]
pub fn at_each_level(mut test: impl FnMut()) {
    for level in Level::available() {
        println!("with {level:?}");
        LEVEL_UNDER_TEST.set(Some(level));
        test();
    }
    LEVEL_UNDER_TEST.set(None);
}
