//! The title that `ps` shows. Linux reads it from where the program's arguments lay, so those are overwritten.
#![allow(unsafe_code)]

use std::sync::OnceLock;
use std::{env, fs, ptr};

use parking_lot::Mutex;

/// The addresses of the strings that the kernel has put above the stack: the arguments, and then the environment.
struct Room {
    start: usize,
    arguments_end: usize,
    end: usize,
}

static ROOM: Mutex<Option<Room>> = Mutex::new(None);
static PROGRAM: OnceLock<String> = OnceLock::new();

/// Makes room for a title. No other thread may have been started, and the arguments are not to be read again.
pub fn prepare() {
    PROGRAM.get_or_init(|| env::args_os().next().unwrap_or_default().to_string_lossy().into());
    let Some(room) = find_room() else { return };
    for (name, value) in env::vars_os().filter(|(name, _)| !name.as_encoded_bytes().contains(&b'='))
    {
        // SAFETY: there is no other thread. Setting a variable anew copies it out of the room.
        unsafe { env::set_var(name, value) };
    }
    *ROOM.lock() = Some(room);
}

fn find_room() -> Option<Room> {
    /// The place of `arg_start` among the fields that follow the name, by proc(5).
    const FIRST_FIELD: usize = 45;
    let stat = fs::read("/proc/self/stat").ok()?;
    let fields = str::from_utf8(&stat[memchr::memrchr(b')', &stat)? + 1..]).ok()?;
    let mut addresses = fields.split_whitespace().skip(FIRST_FIELD).map(|it| it.parse().ok());
    let mut next = || addresses.next().flatten();
    let (start, arguments_end, environment, end): (usize, _, _, _) =
        (next()?, next()?, next()?, next()?);
    let end = if environment == arguments_end { end } else { arguments_end };
    (0 < start && start < arguments_end && arguments_end <= end).then_some(Room {
        start,
        arguments_end,
        end,
    })
}

/// Sets the title that `make` makes of the program's name, cut to fit. It does nothing without [`prepare`].
pub fn set(make: impl FnOnce(&str) -> Vec<u8>) {
    let (Some(room), Some(program)) = (&*ROOM.lock(), PROGRAM.get()) else { return };
    let mut title = make(program);
    title.truncate(room.end - room.start - 1);
    title.resize((title.len() + 1).max(room.arguments_end - room.start), 0);
    // SAFETY: the title fits the room, which is writable, and which nothing refers to any more.
    unsafe { ptr::copy(title.as_ptr(), ptr::with_exposed_provenance_mut(room.start), title.len()) };
}
