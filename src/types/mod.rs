//! The registry of the types beyond Redis's core six. A type is one folder here, and one line below.
//!
//! Its folder has its data, which implements [`ValueType`](crate::value::registered::ValueType), and a function
//! `commands` that gives its family of commands.

mod common;
mod search;
mod sketch;

pub use self::search::info_sections;
use crate::commands::Family;
use crate::rdb::auxiliary;
use crate::value::registered;

macro_rules! types {
    ($($(#[$condition:meta])* $folder:ident::$type:ident,)*) => {
        $($(#[$condition])* mod $folder;)*

        /// Lets files hold these types.
        pub fn register() {
            auxiliary::install(search::AUXILIARY);
            registered::install(|| vec![$($(#[$condition])* registered::Registration::of::<$folder::$type>()),*]);
        }

        pub fn families() -> Vec<Family> {
            vec![$($(#[$condition])* $folder::commands(),)* search::commands()]
        }
    };
}

types! {
    array::Array,
    bloom::Bloom,
    count_min::CountMin,
    cuckoo::Cuckoo,
    json::Document,
    suggestions::Suggestions,
    t_digest::TDigest,
    top_k::TopK,
    #[cfg(test)]
    tape::Tape,
    time_series::Series,
    vector_set::VectorSet,
}
