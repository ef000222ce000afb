//! Checks the hand-over to an I/O thread under every interleaving, with loom's types in the real source.

#[path = "../../src/net/mailbox.rs"]
mod mailbox;

/// Loom's locks behind the interface of parking_lot's.
mod sync {
    use std::ops::{Deref, DerefMut};

    pub use loom::sync::atomic::AtomicUsize;

    pub struct Mutex<T>(loom::sync::Mutex<T>);
    pub struct Guard<'a, T>(Option<loom::sync::MutexGuard<'a, T>>);
    pub struct Condvar(loom::sync::Condvar);

    impl<T> Mutex<T> {
        pub fn new(value: T) -> Self {
            Self(loom::sync::Mutex::new(value))
        }

        pub fn lock(&self) -> Guard<'_, T> {
            Guard(Some(self.0.lock().unwrap()))
        }
    }

    impl<T> Deref for Guard<'_, T> {
        type Target = T;

        fn deref(&self) -> &T {
            self.0.as_ref().unwrap()
        }
    }

    impl<T> DerefMut for Guard<'_, T> {
        fn deref_mut(&mut self) -> &mut T {
            self.0.as_mut().unwrap()
        }
    }

    impl Condvar {
        pub fn new() -> Self {
            Self(loom::sync::Condvar::new())
        }

        pub fn notify_one(&self) {
            self.0.notify_one();
        }

        pub fn wait<T>(&self, guard: &mut Guard<'_, T>) {
            guard.0 = Some(self.0.wait(guard.0.take().unwrap()).unwrap());
        }
    }
}

use loom::sync::Arc;
use loom::thread;
use mailbox::Mailbox;

/// Posts two jobs, each of which must run exactly once. A lost wake-up shows as a deadlock.
fn check_two_rounds(takes_over: bool) {
    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(3);
    model.check(move || {
        let mailbox = Arc::new(Mailbox::new(0));
        let own = Arc::clone(&mailbox);
        let worker = thread::spawn(move || {
            while !own.is_closed() {
                own.park_until_called();
                if !own.try_run(|job| *job += 1) {
                    thread::yield_now();
                }
            }
        });
        for round in [10, 20] {
            mailbox.post(1, |job| *job = round);
            if takes_over {
                mailbox.try_run(|job| *job += 1);
            }
            while !mailbox.is_done() {
                thread::yield_now();
            }
            mailbox.collect(|job| assert_eq!(*job, round + 1));
        }
        mailbox.close();
        worker.join().unwrap();
    });
}

#[test]
fn a_parked_worker_is_woken_for_every_job_and_for_its_end() {
    check_two_rounds(false);
}

#[test]
fn a_job_runs_once_whoever_gets_to_it_first() {
    check_two_rounds(true);
}
