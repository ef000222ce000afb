//! Indexes and dictionaries in snapshots and in the AOF, in the forms that Redis's module reads and writes.
//!
//! Only the definitions are saved. They come before the keys, which are indexed as they load.

mod format;
mod read;
mod write;

use tracing::warn;

use self::read::Saved;
use super::catalog::Catalog;
use super::dictionaries::Dictionaries;
use super::errors::shown;
use super::index::{SearchIndex, Settings};
use crate::base::user_data::UserData;
use crate::config::Config;
use crate::keyspace::{INDEXED_DATABASE, Keyspace};
use crate::rdb::auxiliary::{Auxiliary, Stage};
use crate::value::registered::{Field, ModuleId, ReadFields, Unreadable};

const DICTIONARY_VERSION: u16 = 1;
const WORDS_PER_COMMAND: usize = 64;

pub const AUXILIARY: &[Auxiliary] = &[
    Auxiliary {
        id: ModuleId::new(b"ft_index0", format::NEWEST_VERSION),
        stage: Stage::BeforeKeys,
        description: "search indexes",
        version_for: |keyspace| {
            let indexes = keyspace.defined_index::<Catalog>()?.indexes();
            indexes.map(|index| write::version_for(index.definition())).max()
        },
        save: |keyspace, version, out| {
            keyspace.defined_index().into_iter().for_each(|it| write::catalog(it, version, out));
        },
        rewrite: rewrite_indexes,
        load: load_indexes,
    },
    Auxiliary {
        id: ModuleId::new(b"scdtype00", DICTIONARY_VERSION),
        stage: Stage::AfterKeys,
        description: "dictionaries",
        version_for: |keyspace| dictionaries(keyspace).next().map(|_| DICTIONARY_VERSION),
        save: save_dictionaries,
        rewrite: rewrite_dictionaries,
        load: load_dictionaries,
    },
];

fn load_indexes(
    input: &mut dyn ReadFields,
    version: u16,
    keyspace: &mut Keyspace,
    config: &Config,
) -> Result<(), Unreadable> {
    if version < format::OLDEST_VERSION {
        return Err(Unreadable("their format is too old"));
    }
    for _ in 0..input.unsigned()? {
        let name = format::text(input)?;
        let log = |what: &dyn std::fmt::Display| {
            warn!(
                "The search index '{}' {what}",
                UserData(shown(&name).to_string().escape_debug())
            );
        };
        let saved = Saved::read(input, version).inspect_err(|_| log(&"cannot be read"))?;
        match saved.definition(&name) {
            Ok(definition) => keyspace.in_database(INDEXED_DATABASE, |db| {
                let mut index = SearchIndex::new(definition, Settings::of(config));
                if db.len() > 0 {
                    index.begin_scan();
                }
                let catalog = db.index_mut::<Catalog>();
                if catalog.named(&name).is_none() {
                    catalog.insert(index);
                    saved.aliases.iter().for_each(|alias| catalog.set_alias(alias, Some(&name)));
                }
                if saved.is_temporary {
                    log(&"is TEMPORARY, but only a command or a master will drop it");
                }
            }),
            Err(error) => {
                log(&format_args!("is not loaded: {}", UserData(error.text().escape_ascii())))
            }
        }
    }
    Ok(())
}

fn rewrite_indexes(keyspace: &Keyspace, command: &mut dyn FnMut(&[&[u8]])) {
    let Some(catalog) = keyspace.defined_index::<Catalog>() else { return };
    for definition in catalog.indexes().map(SearchIndex::definition) {
        for words in definition.to_commands(0) {
            command(&Vec::from_iter(words.iter().map(Vec::as_slice)));
        }
        for (word, groups) in definition.synonyms.iter() {
            for group in groups {
                command(&[b"FT.SYNUPDATE", &definition.name, group, b"SKIPINITIALSCAN", word]);
            }
        }
    }
    catalog.aliases().for_each(|(alias, name)| command(&[b"FT._ALIASADDIFNX", alias, name]));
}

/// Each with its name.
fn dictionaries(keyspace: &Keyspace) -> impl Iterator<Item = (&[u8], Vec<&[u8]>)> {
    let all = keyspace.defined_index().into_iter().flat_map(Dictionaries::iter);
    all.map(|(name, words)| (name, words.iter().map(|word| &**word).collect()))
}

fn save_dictionaries(keyspace: &Keyspace, _: u16, out: &mut dyn FnMut(Field)) {
    let (all, mut out) = (Vec::from_iter(dictionaries(keyspace)), write::Writer(out));
    out.number(all.len());
    for (name, words) in all {
        out.text(name);
        out.number(words.len());
        for word in words {
            out.text(word);
            out.double(1.0);
        }
    }
}

fn rewrite_dictionaries(keyspace: &Keyspace, command: &mut dyn FnMut(&[&[u8]])) {
    for (name, words) in dictionaries(keyspace) {
        for some in words.chunks(WORDS_PER_COMMAND) {
            command(&[&[b"FT.DICTADD", name], some].concat());
        }
    }
}

fn load_dictionaries(
    input: &mut dyn ReadFields,
    _: u16,
    keyspace: &mut Keyspace,
    _: &Config,
) -> Result<(), Unreadable> {
    for _ in 0..input.unsigned()? {
        let name = format::text(input)?;
        for _ in 0..input.unsigned()? {
            let (word, _score) = (format::text(input)?, input.double()?);
            keyspace.in_database(INDEXED_DATABASE, |db| {
                db.index_mut::<Dictionaries>().add(&name, &word)
            });
        }
    }
    Ok(())
}
