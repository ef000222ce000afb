//! One server in the sweep, and what a number of requests costs it.

use std::thread;
use std::time::{Duration, Instant};

use super::workload::{Workload, play, read_replies};
use crate::options::Contender;
use crate::server::{Core, Refusal, Server};
use crate::wire::Connection;

const CLIENTS: usize = 50;
const DEPTH: usize = 16;

pub struct Rig {
    server: Server,
    clients: Vec<Connection>,
    given: Vec<u8>,
    next_number: u64,
}

#[derive(Clone, Copy, Default)]
pub struct Cost {
    pub cpu: Duration,
    /// In user space and in the kernel. The system counts these coarsely.
    pub ticks: [u64; 2],
    /// With the steps before and after.
    pub wall: Duration,
}

impl Rig {
    pub fn start(contender: &Contender) -> Result<Self, Refusal> {
        let server = Core::Server.pin(|| Server::start(contender))?;
        Ok(Self { server, clients: Vec::new(), given: Vec::new(), next_number: 0 })
    }

    /// The clients are new, since a refused workload leaves replies unread.
    pub fn fill(&mut self, workload: &Workload) -> Result<&mut Self, Refusal> {
        self.clients = (0..CLIENTS).map(|_| self.server.connect()).collect::<Result<_, _>>()?;
        (self.given, self.next_number) = (workload.fill(&mut self.clients[0])?, 0);
        Ok(self)
    }

    pub fn run(&mut self, workload: &Workload, requests: u64) -> Result<Cost, Refusal> {
        let (started, numbers) = (Instant::now(), self.next_number..self.next_number + requests);
        self.next_number = numbers.end;
        let draws: Vec<_> = workload.draws(numbers, &self.given).collect();
        let pipelines: Vec<_> = draws
            .chunks(DEPTH)
            .map(|draws| {
                let mut bytes = Vec::new();
                let count =
                    draws.iter().map(|&draw| workload.measured.encode(draw, &mut bytes)).sum();
                (bytes, count)
            })
            .collect();
        play(&mut self.clients[0], workload.before, draws.iter().copied())?;
        let (ticks_before, cpu_before) = (self.server.cpu_ticks()?, settle(&self.server)?);
        for turn in pipelines.chunks(CLIENTS) {
            for (client, (bytes, _)) in self.clients.iter_mut().zip(turn) {
                client.write(bytes)?;
            }
            for (client, &(_, count)) in self.clients.iter_mut().zip(turn) {
                read_replies(client, count)?;
            }
        }
        let (cpu, ticks) = (settle(&self.server)? - cpu_before, self.server.cpu_ticks()?);
        play(&mut self.clients[0], workload.after, draws)?;
        let ticks = [0, 1].map(|mode| ticks[mode] - ticks_before[mode]);
        Ok(Cost { cpu, ticks, wall: started.elapsed() })
    }
}

/// The server's CPU time once its threads have freed what was left to them.
fn settle(server: &Server) -> Result<Duration, Refusal> {
    // The clock of a running process moves with each tick of the system, but its state shows at once.
    while server.is_running()? {
        thread::sleep(Duration::from_micros(200));
    }
    Ok(server.cpu_time()?)
}
