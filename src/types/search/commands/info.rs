//! `FT.INFO`: an index's definition, size and progress, under the names that Redis gives them.

use super::access;
use crate::collections::vectors::Algorithm;
use crate::commands::prelude::*;
use crate::types::search::index::{Failures, SearchIndex, Sizes, Values};
use crate::types::search::options::name_of;
use crate::types::search::schema::{
    Definition, ELEMENTS, Field, FieldKind, KeyType, METRICS, Options, SURFACES,
};
use crate::types::search::text::{Language, StopWords};

pub fn commands() -> Vec<Command> {
    vec![Command::new("ft.info", 2, info).flags(READONLY).doc(
        "1.0.0",
        "index",
        "Describes an index: its fields, its size, and how far it is built.",
    )]
}

/// A map whose entries are counted as they are written.
struct Map<'a> {
    reply: &'a mut Reply,
    len: usize,
}

impl Map<'_> {
    fn write(reply: &mut Reply, fill: impl FnOnce(&mut Map)) {
        Self::write_with_flags(reply, &[], fill);
    }

    /// RESP2 has the flags as bare words after the entries.
    fn write_with_flags(reply: &mut Reply, flags: &[&str], fill: impl FnOnce(&mut Map)) {
        let (start, mut map) = (reply.mark(), Map { reply, len: 0 });
        fill(&mut map);
        let len = map.len;
        if reply.is_resp3() {
            return reply.insert_at(start, |reply| reply.map(len));
        }
        flags.iter().for_each(|flag| reply.status(flag));
        reply.insert_at(start, |reply| reply.array(2 * len + flags.len()));
    }

    fn entry(&mut self, name: &str) -> &mut Reply {
        self.len += 1;
        self.reply.status(name);
        self.reply
    }

    fn list(&mut self, name: &str, items: impl ExactSizeIterator<Item: AsRef<[u8]>>) {
        self.entry(name).array(items.len());
        items.for_each(|item| self.reply.status(item));
    }

    fn megabytes(&mut self, name: &str, bytes: usize) {
        self.entry(name).double(bytes as f64 / f64::from(1 << 20));
    }

    fn mean(&mut self, name: &str, total: usize, count: usize) {
        self.entry(name).double(total as f64 / count.max(1) as f64);
    }
}

fn info(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let name = args.bytes()?;
    access::open(ctx, name)?.note_use(0);
    let own_name = access::index(ctx.db, name)?.definition().name.clone();
    let cursors = &access::catalog(ctx).cursors;
    let (all_cursors, own_cursors) = (cursors.len(), cursors.len_of(&own_name));
    let index = access::index(ctx.db, name)?;
    let definition = index.definition();
    Map::write(ctx.reply, |map| {
        map.entry("index_name").status(&definition.name);
        let options = definition.options - Options::SKIPINITIALSCAN;
        map.list("index_options", options.iter_names().map(|it| it.0).collect::<Vec<_>>().iter());
        Map::write(map.entry("index_definition"), |map| describe_keys(map, definition));
        map.entry("attributes").array(definition.fields.len());
        definition.fields.iter().for_each(|field| describe_field(map.reply, field));
        describe_size(map, index);
        describe_activity(map, index);
        Map::write(map.entry("cursor_stats"), |map| {
            map.entry("global_idle").int(all_cursors);
            map.entry("global_total").int(all_cursors);
            map.entry("index_capacity").int(ctx.node.config.search_index_cursor_limit);
            map.entry("index_total").int(own_cursors);
        });
        if let StopWords::Listed(words) = &definition.stop_words {
            map.entry("stopwords_list").bulks(words);
        }
        Map::write(map.entry("Index Errors"), |map| {
            describe_failures(map, index.failures());
            map.entry("background indexing status").status("OK");
        });
        map.entry("field statistics").array(definition.fields.len());
        for (id, field) in definition.fields_with_ids() {
            Map::write(map.reply, |map| {
                map.entry("identifier").status(&field.path);
                map.entry("attribute").status(&field.name);
                Map::write(map.entry("Index Errors"), |map| {
                    describe_failures(map, &index.field(id).failures)
                });
                if let Values::Vectors(vectors) = &index.field(id).values {
                    map.entry("memory").int(vectors.memory_bytes());
                    map.entry("marked_deleted").int(0);
                }
            });
        }
    });
    Ok(Done)
}

fn describe_keys(map: &mut Map, definition: &Definition) {
    let name =
        |map: &mut Map, name, text: Option<&[u8]>| text.map(|text| map.entry(name).status(text));
    map.entry("key_type").status(name_of(&KeyType::NAMES, definition.key_type));
    map.list("prefixes", definition.prefixes.iter());
    name(map, "filter", definition.filter.as_ref().map(|filter| &*filter.text));
    let language = Some(definition.language).filter(|&language| language != Language::default());
    name(map, "default_language", language.map(|language| language.name().as_bytes()));
    name(map, "language_field", definition.language_field.as_deref());
    map.entry("default_score").double(definition.score);
    name(map, "score_field", definition.score_field.as_deref());
    name(map, "payload_field", definition.payload_field.as_deref());
    map.entry("indexes_all").status(definition.indexes_all.to_string());
}

fn describe_field(reply: &mut Reply, field: &Field) {
    let flags: Vec<_> = field.flags.iter_names().map(|(name, _)| name).collect();
    Map::write_with_flags(reply, &flags, |map| {
        map.entry("identifier").status(&field.path);
        map.entry("attribute").status(&field.name);
        map.entry("type").status(field.kind.name());
        match field.kind {
            FieldKind::Text { weight, .. } => map.entry("WEIGHT").double(weight),
            FieldKind::Tag { separator } => map.entry("SEPARATOR").status(separator.as_slice()),
            FieldKind::Numeric | FieldKind::Geo => {}
            FieldKind::Shape(surface) => {
                map.entry("coord_system").status(name_of(&SURFACES, surface))
            }
            FieldKind::Vector(vector) => {
                map.entry("algorithm").status(if vector.algorithm == Algorithm::Flat {
                    "FLAT"
                } else {
                    "HNSW"
                });
                map.entry("data_type").status(name_of(&ELEMENTS, vector.element));
                map.entry("dim").int(vector.dimensions);
                map.entry("distance_metric").status(name_of(&METRICS, vector.metric));
                if let Algorithm::Hnsw { m, ef_construction } = vector.algorithm {
                    map.entry("M").int(m);
                    map.entry("ef_construction").int(ef_construction);
                }
            }
        }
        if map.reply.is_resp3() {
            map.list("flags", flags.iter());
        }
    });
}

fn describe_size(map: &mut Map, index: &SearchIndex) {
    let (documents, sizes) = (index.documents(), Sizes::of(index));
    map.entry("num_docs").int(documents.live_len());
    map.entry("max_doc_id").int(documents.last_version());
    map.entry("num_terms").int(index.text().terms().len());
    map.entry("num_records").int(sizes.records);
    map.megabytes("inverted_sz_mb", sizes.inverted_bytes);
    map.megabytes("vector_index_sz_mb", sizes.vector_bytes);
    map.megabytes("offset_vectors_sz_mb", sizes.position_bytes);
    map.megabytes("doc_table_size_mb", sizes.document_bytes);
    map.megabytes("sortable_values_size_mb", sizes.sort_key_bytes);
    // These are part of the others here.
    for name in ["key_table_size_mb", "tag_overhead_sz_mb", "text_overhead_sz_mb"] {
        map.megabytes(name, 0);
    }
    map.megabytes("total_index_memory_sz_mb", sizes.total_bytes());
    map.megabytes("geoshapes_sz_mb", sizes.shape_bytes);
    map.mean("records_per_doc_avg", sizes.records, documents.len());
    map.mean("bytes_per_record_avg", sizes.inverted_bytes, sizes.records);
}

fn describe_activity(map: &mut Map, index: &SearchIndex) {
    map.entry("hash_indexing_failures").int(index.failures().count);
    map.entry("total_indexing_time").double(index.indexing_time().as_micros() as f64 / 1000.0);
    map.entry("indexing").flag(index.scan_progress().is_some());
    map.entry("percent_indexed").double(index.scan_progress().unwrap_or(1.0));
    map.entry("number_of_uses").int(index.uses().count);
    map.entry("cleaning").int(0);
    Map::write(map.entry("dialect_stats"), |map| {
        (1..=4).for_each(|dialect| {
            map.entry(&format!("dialect_{dialect}")).flag(index.uses().has_dialect(dialect))
        });
    });
}

fn describe_failures(map: &mut Map, failures: &Failures) {
    let (key, error) = failures
        .last
        .as_ref()
        .map_or((&b"N/A"[..], &b"N/A"[..]), |(key, error)| (key, error.text()));
    map.entry("indexing failures").int(failures.count);
    map.entry("last indexing error").status(error);
    map.entry("last indexing error key").bulk(key);
}
