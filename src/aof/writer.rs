//! The thread that owns the files. It carries out the loop's orders one after another, and reports on each.

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::sync::Arc;
use std::sync::mpsc::{self, Sender};
use std::time::{Duration, Instant};

use mio::net::UnixStream;
use mio::{Interest, Registry, Token};
use parking_lot::{Condvar, Mutex};

use super::files::{Files, Order, Report};
use crate::base::cores::Colocated;
use crate::base::{alloc, task};

/// Orders are numbered from 1.
pub type OrderNumber = u64;

/// How long the loop waits for the orders that it has given.
#[derive(Clone, Copy)]
pub enum Wait {
    No,
    Until(Instant),
    ForAll,
}

pub struct Writer {
    /// The thread starts when it is first needed, and ends when this is dropped.
    orders: Option<Sender<Order>>,
    mailbox: Arc<Mailbox>,
    given: OrderNumber,
    reported: OrderNumber,
    pub last_order_at: Instant,
}

struct Mailbox {
    contents: Mutex<Contents>,
    has_report: Condvar,
    thread: Colocated,
    /// A byte that is written to the second ends the loop's wait for events.
    waker: (UnixStream, UnixStream),
}

#[derive(Default)]
struct Contents {
    /// Each with the time that its order has taken.
    reports: VecDeque<(Report, Duration)>,
    /// Whether the loop will look here before it next waits for events.
    is_watched: bool,
}

impl Mailbox {
    fn post(&self, report: Report, duration: Duration) {
        let mut contents = self.contents.lock();
        contents.reports.push_back((report, duration));
        let is_watched = contents.is_watched;
        drop(contents);
        if is_watched { _ = self.has_report.notify_one() } else { self.wake() }
    }

    /// Events are edge-triggered, so the loop need not read. Each call drains the bytes of earlier ones.
    fn wake(&self) {
        _ = (&self.waker.0).read(&mut [0; 16]);
        _ = (&self.waker.1).write(&[0]);
    }
}

impl Writer {
    /// A report that the loop does not wait for makes an event with `token`.
    pub fn new(registry: &Registry, token: Token) -> io::Result<Self> {
        let mut waker = UnixStream::pair()?;
        registry.register(&mut waker.0, token, Interest::READABLE)?;
        let (contents, has_report, thread) = Default::default();
        let mailbox = Mailbox { contents, has_report, thread, waker };
        let (mailbox, last_order_at) = (Arc::new(mailbox), Instant::now());
        Ok(Self { orders: None, mailbox, given: 0, reported: 0, last_order_at })
    }

    /// Until this has succeeded there are no files, and orders are dropped.
    pub fn start(&mut self) -> io::Result<()> {
        if self.orders.is_none() {
            let ((orders, inbox), mailbox) = (mpsc::channel(), Arc::clone(&self.mailbox));
            task::spawn("aof-write", move || {
                mailbox.thread.register();
                let mut files = Files::default();
                for order in inbox {
                    let start = Instant::now();
                    mailbox.post(files.carry_out(order), start.elapsed());
                    alloc::report_usage();
                }
            })?;
            self.orders = Some(orders);
        }
        Ok(())
    }

    pub fn next_number(&self) -> OrderNumber {
        self.given + 1
    }

    #[inline]
    pub fn is_idle(&self) -> bool {
        self.reported == self.given
    }

    pub fn give(&mut self, order: Order) {
        if self.is_idle() {
            self.mailbox.thread.bring_here();
        }
        if self.orders.as_ref().is_some_and(|orders| orders.send(order).is_ok()) {
            (self.given, self.last_order_at) = (self.given + 1, Instant::now());
        }
    }

    /// Promises to call [`next_report`](Self::next_report) until it gives `None`, so the thread need not wake the loop.
    pub fn watch(&self) {
        self.mailbox.contents.lock().is_watched = true;
    }

    pub fn next_report(&mut self, wait: Wait) -> Option<(OrderNumber, Report, Duration)> {
        let Mailbox { contents, has_report, .. } = &*self.mailbox;
        let mut contents = contents.lock();
        let is_empty = |contents: &mut Contents| contents.reports.is_empty();
        contents.is_watched = true;
        match wait {
            _ if self.is_idle() => {}
            Wait::No => {}
            Wait::Until(end) => _ = has_report.wait_while_until(&mut contents, is_empty, end),
            Wait::ForAll => has_report.wait_while(&mut contents, is_empty),
        }
        contents.is_watched = !contents.reports.is_empty();
        let (report, duration) = contents.reports.pop_front()?;
        self.reported += 1;
        Some((self.reported, report, duration))
    }

    /// Has the loop take another turn at once.
    pub fn wake_loop(&self) {
        self.mailbox.wake();
    }
}
