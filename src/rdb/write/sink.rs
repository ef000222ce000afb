//! Turns what a snapshot hands out into fragments. It runs on the main thread, so it only copies bytes.

use std::collections::HashMap;
use std::mem;
use std::ops::Range;
use std::sync::Arc;

use super::chunk::Chunk;
use super::commands::{self, Members};
use super::encode;
use super::form::{Form, Sizes};
use super::options::SaveOptions;
use super::output::Output;
use super::queue::{Content, Fragment, Queue};
use crate::base::exempt::{Exemption, Reason};
use crate::collections::walk::Piece;
use crate::keyspace::{Appetite, KeyView, Keyspace, Sink, ValueSink};
use crate::value::{Kind, Outline, Part, PartOrder, Value};

/// Small keys are sent in runs of this much.
const RUN_BYTES: usize = 32 * 1024;
const RUN_CAPACITY: usize = RUN_BYTES + RUN_BYTES / 4;

pub struct KeySink {
    queue: Queue,
    form: Form,
    /// For each database that has not been met yet.
    sizes: HashMap<usize, Sizes>,
    next_unit: u64,
    run: Chunk,
    /// Those of the first and of the last key of the run.
    databases: Option<[usize; 2]>,
    _exemption: Exemption,
}

impl KeySink {
    pub fn new(queue: Queue, form: Form, keyspace: &Keyspace, options: &SaveOptions) -> Self {
        let mut sink = Self {
            queue,
            form,
            sizes: keyspace
                .census()
                .map(|db| {
                    (db.database, ([db.keys, db.expiring_keys], keyspace.slot_census(db.database)))
                })
                .collect(),
            next_unit: 0,
            run: Chunk::default(),
            databases: None,
            _exemption: Exemption::new(Reason::SnapshotBuffer, RUN_CAPACITY),
        };
        form.preface(&mut sink.run, keyspace, options);
        sink.send_run();
        sink
    }

    fn new_unit(&mut self) -> u64 {
        self.next_unit += 1;
        self.next_unit
    }

    #[cold]
    fn enter(&mut self, database: usize) {
        match &mut self.databases {
            Some([_, last]) => {
                *last = database;
                self.form.select(&mut self.run, database);
            }
            None => self.databases = Some([database; 2]),
        }
        if let Some(sizes) = self.sizes.remove(&database) {
            self.form.announce_sizes(&mut self.run, &sizes);
        }
    }

    /// Writes add to runs whatever the appetite, so these count as copies.
    fn send_run(&mut self) {
        let content =
            Content::Chunk(mem::replace(&mut self.run, Chunk::with_capacity(RUN_CAPACITY)));
        let (unit, databases) = (self.new_unit(), self.databases.take());
        self.queue.send(
            Fragment { unit, span: 0..1, is_last: true, databases, content },
            Reason::SnapshotCopy,
        );
    }
}

impl Sink for KeySink {
    fn key(&mut self, database: usize, view: KeyView) {
        if self.databases.is_none_or(|[_, last]| last != database) {
            self.enter(database);
        }
        self.form.whole_key(&mut self.run, view);
        self.run.keys += 1;
        if self.run.len() >= RUN_BYTES {
            self.send_run();
        }
    }

    fn large_value(&mut self, database: usize, view: KeyView) -> Box<dyn ValueSink> {
        let (mut head, mut tail, outline) = (Chunk::default(), Chunk::default(), view.outline());
        head.keys = 1;
        if let Some(sizes) = self.sizes.remove(&database) {
            self.form.announce_sizes(&mut head, &sizes);
        }
        self.form.before_value(&mut head, view);
        match (self.form, view.value()) {
            (Form::Rdb { version, .. }, Some(value)) => {
                encode::before_members(&mut head, value, version);
                encode::after_members(&mut tail, value);
            }
            (Form::Commands, _) if outline.kind == Kind::String => {
                commands::before_string(&mut head, view.key(), outline.len);
                tail.raw(b"\r\n");
            }
            _ => {}
        }
        self.form.after_value(&mut tail, view);
        Box::new(LargeSink {
            unit: self.new_unit(),
            queue: self.queue.clone(),
            form: self.form,
            database,
            key: view.key().into(),
            outline,
            is_one_string: view.value().is_none_or(Value::is_one_string),
            head: Some(head),
            tail,
            members: Chunk::default(),
            commands: Members::new(outline),
            parts: Vec::new(),
            parts_end: 0,
            end: 1,
        })
    }

    fn part_order(&self) -> PartOrder {
        self.form.part_order()
    }

    fn appetite(&self) -> Appetite {
        self.queue.gauge.appetite()
    }

    fn finish(&mut self) {
        self.send_run();
        self.queue.end();
    }
}

/// A value's head has place 0 in its unit. Each place after it is a byte of a string, a part, or a run of members.
struct LargeSink {
    unit: u64,
    queue: Queue,
    form: Form,
    database: usize,
    key: Arc<[u8]>,
    outline: Outline,
    is_one_string: bool,
    /// `None` once it is sent.
    head: Option<Chunk>,
    tail: Chunk,
    members: Chunk,
    commands: Members,
    /// Neighbours, and the place after the last of them.
    parts: Vec<Part>,
    parts_end: u64,
    /// The highest place that has been sent, and one.
    end: u64,
}

impl LargeSink {
    fn send(&mut self, span: Range<u64>, is_last: bool, content: Content) {
        self.end = self.end.max(span.end);
        let databases = (span.start == 0).then_some([self.database; 2]);
        let fragment = Fragment { unit: self.unit, span, is_last, databases, content };
        self.queue.send(fragment, Reason::SnapshotBuffer);
    }

    fn send_head(&mut self) {
        let Some(head) = self.head.take() else { return };
        let content = match self.form {
            Form::Rdb { .. } if self.is_one_string => Content::StringHead(head),
            _ => Content::Chunk(head),
        };
        self.send(0..1, false, content);
    }
}

impl ValueSink for LargeSink {
    /// A string comes from its end, or its length is not known yet, so the file should not wait for it.
    fn open(&mut self) {
        if !self.is_one_string {
            self.send_head();
        }
    }

    fn piece(&mut self, piece: Piece) {
        match (piece, self.form) {
            (Piece::Member(member), Form::Rdb { version, .. }) => {
                encode::member(&mut self.members, self.outline, member, version)
            }
            (Piece::Member(member), Form::Commands) => {
                self.commands.add(&mut self.members, &self.key, member)
            }
            (Piece::Bytes { offset, bytes }, _) => {
                let start = 1 + offset as u64;
                self.send(start..start + bytes.len() as u64, false, Content::Pages(bytes.to_vec()));
            }
        }
    }

    fn part(&mut self, index: usize, part: Part) {
        let place = 1 + index as u64;
        if place != self.parts_end {
            self.flush();
        }
        self.parts.push(part);
        self.parts_end = place + 1;
    }

    fn flush(&mut self) {
        if self.members.len() > 0 {
            let content = Content::Chunk(mem::take(&mut self.members));
            self.send(self.end..self.end + 1, false, content);
        }
        if !self.parts.is_empty() {
            let span = self.parts_end - self.parts.len() as u64..self.parts_end;
            let content = Content::Parts(Arc::clone(&self.key), mem::take(&mut self.parts));
            self.send(span, false, content);
        }
    }

    fn finish(&mut self) {
        self.flush();
        self.send_head();
        let content = Content::Chunk(mem::take(&mut self.tail));
        self.send(self.end..self.end + 1, true, content);
    }
}
