//! A sample, and the stretches of time that queries and rules divide a series into.

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Sample {
    pub at_ms: u64,
    pub value: f64,
}

impl Sample {
    pub fn is_number(&self) -> bool {
        !self.value.is_nan()
    }
}

/// The times from one to another, both included.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    pub from_ms: u64,
    pub to_ms: u64,
}

impl Span {
    pub const ALL: Self = Self { from_ms: 0, to_ms: u64::MAX };
    const NONE: Self = Self { from_ms: 1, to_ms: 0 };

    pub fn before(at_ms: u64) -> Self {
        at_ms.checked_sub(1).map_or(Self::NONE, |to_ms| Self { from_ms: 0, to_ms })
    }

    pub fn after(at_ms: u64) -> Self {
        at_ms.checked_add(1).map_or(Self::NONE, |from_ms| Self { from_ms, to_ms: u64::MAX })
    }

    pub fn contains(self, at_ms: u64) -> bool {
        (self.from_ms..=self.to_ms).contains(&at_ms)
    }

    pub fn not_before(self, at_ms: u64) -> Self {
        Self { from_ms: self.from_ms.max(at_ms), ..self }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    OldestFirst,
    NewestFirst,
}

impl Order {
    pub fn reversed(self) -> Self {
        if self == Self::OldestFirst { Self::NewestFirst } else { Self::OldestFirst }
    }

    /// Puts an earlier and a later time in this order.
    pub fn arrange(self, [early_ms, late_ms]: [u64; 2]) -> [u64; 2] {
        if self == Self::OldestFirst { [early_ms, late_ms] } else { [late_ms, early_ms] }
    }
}

/// Divides time into buckets of one duration, which is not 0. One of them begins at `alignment_ms`.
#[derive(Clone, Copy, Debug)]
pub struct Buckets {
    pub duration_ms: u64,
    pub alignment_ms: u64,
}

impl Buckets {
    /// The bucket that holds this time. The first and the last are cut short where time ends.
    pub fn around(self, at_ms: u64) -> Span {
        let (phase_ms, shift_ms) = (at_ms % self.duration_ms, self.alignment_ms % self.duration_ms);
        let passed_ms = phase_ms
            .checked_sub(shift_ms)
            .unwrap_or_else(|| self.duration_ms - (shift_ms - phase_ms));
        Span {
            from_ms: at_ms.saturating_sub(passed_ms),
            to_ms: at_ms.saturating_add(self.duration_ms - 1 - passed_ms),
        }
    }
}
