//! Where the next trial goes: which way, and how far.

/// Steps, as shares of the smaller of two sizes.
pub(super) const SMALL_STEP: f64 = 0.2;
pub(super) const LARGE_STEP: f64 = 1.0;

/// How many trials of fewer threads must fail before that is believed.
const SHRINK_TRIALS: u8 = 3;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Direction {
    Up,
    Down,
}

pub(super) struct Search {
    /// `None` once a small step has failed both ways.
    pub(super) direction: Option<Direction>,
    pub(super) step: f64,
    /// Whether the other direction is still to be tried.
    may_turn: bool,
    shrink_trials: u8,
    /// No trial goes below this size, because it has been shown that fewer threads do less.
    pub(super) floor: usize,
}

impl Default for Search {
    fn default() -> Self {
        Self::new(Direction::Up, LARGE_STEP)
    }
}

impl Search {
    pub(super) fn new(direction: Direction, step: f64) -> Self {
        Self {
            direction: Some(direction),
            step,
            may_turn: true,
            shrink_trials: SHRINK_TRIALS,
            floor: 0,
        }
    }

    /// Follows a trial that was kept.
    pub(super) fn go_on(&mut self, step: f64) {
        *self =
            Self { direction: self.direction, floor: self.floor, ..Self::new(Direction::Up, step) };
    }

    /// Follows a trial from `size` that failed. A step above the `least` is tried again as a shorter
    /// one, the `suggested` if that is short enough.
    pub(super) fn back_off(&mut self, size: usize, least: f64, suggested: f64) {
        if self.step <= least {
            self.step = SMALL_STEP;
            return self.turn(size);
        }
        let shorter = suggested.min(self.step / 2.0);
        self.step = if shorter > 1.5 * SMALL_STEP { shorter } else { SMALL_STEP };
    }

    /// Gives up the present direction, and keeps the step.
    pub(super) fn turn(&mut self, size: usize) {
        let was_down = self.direction == Some(Direction::Down);
        self.shrink_trials = self.shrink_trials.saturating_sub(was_down.into());
        if self.shrink_trials == 0 {
            self.floor = size;
        }
        let other = if was_down { Direction::Up } else { Direction::Down };
        self.direction = std::mem::take(&mut self.may_turn).then_some(other);
    }

    /// Starts another round after a rest, in which nothing was seen to change.
    pub(super) fn repeat(&mut self) {
        (self.direction, self.step, self.may_turn) = (Some(Direction::Up), SMALL_STEP, true);
    }
}
