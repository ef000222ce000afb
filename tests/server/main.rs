//! The integration tests: one binary, so that it links once, with a module per area.

<<<<<<< HEAD
mod blocking;
=======
mod connections;
>>>>>>> 1cc568e (Test the core, and generate the command reference)
mod differential;
mod handover;
mod harness;
<<<<<<< HEAD
mod lists;
mod sets;
mod sort;
mod sorted_sets;
=======
mod keys;
mod layers;
mod maxmemory;
mod process;
mod protocol;
mod pubsub;
mod strings;
mod threads;
mod transactions;
>>>>>>> 1cc568e (Test the core, and generate the command reference)
