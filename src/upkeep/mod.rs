//! What is due of the work that keeps memory in order: active expiry, eviction and defragmentation.
//!
//! The keyspace does that work. The loop's jobs ask here whether there is any.

mod defragmentation;

use self::defragmentation::Defragmentation;
use crate::base::accessors::accessors;
use crate::config::Config;
use crate::keyspace::Room;

#[derive(Default)]
pub struct Upkeep {
    /// The steps of active expiry that are due, however little they find.
    sweeps_due: u32,
    /// Whether eviction has more to do than one step could.
    is_evicting: bool,
    /// Whether the last eviction found nothing more to free.
    is_exhausted: bool,
    defragmentation: Defragmentation,
}

impl Upkeep {
    accessors! {
        defragmentation, defragmentation_mut: Defragmentation;
    }

    pub fn schedule_sweeps(&mut self, config: &Config) {
        self.sweeps_due = config.active_expire_effort;
    }

    pub fn is_sweep_due(&self) -> bool {
        self.sweeps_due > 0
    }

    /// A step that has found much does not count, so another follows it.
    pub fn note_sweep(&mut self, is_urgent: bool) {
        self.sweeps_due -= u32::from(!is_urgent);
    }

    pub fn is_evicting(&self) -> bool {
        self.is_evicting
    }

    /// For when the limit may have been passed without a command.
    pub fn schedule_eviction(&mut self) {
        self.is_evicting = true;
    }

    #[inline]
    pub fn note_room(&mut self, room: Room) {
        self.is_evicting = matches!(room, Room::Coming | Room::Awaited);
        self.is_exhausted = room == Room::Exhausted;
    }

    /// Whether `maxmemory` was beyond reach when the running request was admitted.
    #[inline]
    pub fn is_out_of_memory(&self, config: &Config) -> bool {
        self.is_exhausted && config.maxmemory_bytes > 0
    }
}
