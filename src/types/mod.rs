//! The registry of the types beyond Redis's core six. A type is one folder here, and one line below.
//!
//! Its folder has its data, which implements [`ValueType`](crate::value::registered::ValueType), and a function
//! `commands` that gives its family of commands.

use crate::commands::Family;
use crate::value::registered;

macro_rules! types {
    ($($(#[$condition:meta])* $folder:ident::$type:ident,)*) => {
        $($(#[$condition])* mod $folder;)*

        /// Lets files hold these types.
        pub fn register() {
            registered::install(|| vec![$($(#[$condition])* registered::Registration::of::<$folder::$type>()),*]);
        }

        pub fn families() -> Vec<Family> {
            vec![$($(#[$condition])* $folder::commands()),*]
        }
    };
}

types! {
    array::Array,
    #[cfg(test)]
    tape::Tape,
}
