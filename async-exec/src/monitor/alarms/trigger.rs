//! When one rule fires and recovers for one executor. The time is passed in.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::rule::Rule;

/// A percentage must stay low this long to have recovered, and no alarm repeats sooner.
const DEBOUNCE: Duration = Duration::from_secs(1);
/// Events are kept in about this many buckets, however long the window.
const BUCKETS: u32 = 256;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Transition {
    Fire(u64),
    Recover(u64),
}

#[derive(Default)]
pub(super) struct Trigger {
    events: VecDeque<(Instant, u64)>,
    /// Whether the percentage is at the threshold, and since when.
    level: Option<(bool, Instant)>,
    fired_at: Option<Instant>,
    is_firing: bool,
}

impl Trigger {
    pub(super) fn level(&mut self, rule: &Rule, percent: u64, now: Instant) -> Option<Transition> {
        let is_over = percent >= rule.threshold;
        self.level.take_if(|(was_over, _)| *was_over != is_over);
        let lasted = now - self.level.get_or_insert((is_over, now)).1;
        if is_over {
            (lasted >= rule.window).then(|| self.fire(rule.silence.max(DEBOUNCE), percent, now))?
        } else {
            (lasted >= DEBOUNCE).then(|| self.recover(percent))?
        }
    }

    /// Only new events fire, or one burst would be told again when the silence ends.
    pub(super) fn events(&mut self, rule: &Rule, new: u64, now: Instant) -> Option<Transition> {
        let expired = self.events.partition_point(|&(at, _)| now - at >= rule.window);
        self.events.drain(..expired);
        match self.events.back_mut() {
            Some((at, count)) if now - *at < rule.window / BUCKETS => *count += new,
            _ => self.events.extend((new > 0).then_some((now, new))),
        }
        let count = self.events.iter().map(|(_, count)| count).sum();
        if count >= rule.threshold {
            (new > 0).then(|| self.fire(rule.silence.max(DEBOUNCE), count, now))?
        } else {
            self.recover(count)
        }
    }

    pub(super) fn change(&mut self, rule: &Rule, now: Instant) -> Option<Transition> {
        self.fire(rule.silence, 1, now)
    }

    pub(super) fn is_firing(&self) -> bool {
        self.is_firing
    }

    fn fire(&mut self, silence: Duration, value: u64, now: Instant) -> Option<Transition> {
        self.fired_at.is_none_or(|at| now - at >= silence).then(|| {
            (self.fired_at, self.is_firing) = (Some(now), true);
            Transition::Fire(value)
        })
    }

    fn recover(&mut self, value: u64) -> Option<Transition> {
        std::mem::take(&mut self.is_firing).then_some(Transition::Recover(value))
    }
}

#[cfg(test)]
mod tests {
    use super::super::rule::AlarmKind;
    use super::Transition::{Fire, Recover};
    use super::*;

    /// Feeds one value a second, and gives each transition with its second.
    fn play(rule: Rule, values: impl IntoIterator<Item = u64>) -> Vec<(u64, Transition)> {
        let (mut trigger, start) = (Trigger::default(), Instant::now());
        let step = if rule.kind.is_level() { Trigger::level } else { Trigger::events };
        let transition = |(second, value)| {
            Some((second, step(&mut trigger, &rule, value, start + Duration::from_secs(second))?))
        };
        (0..).zip(values).filter_map(transition).collect()
    }

    fn rule(kind: AlarmKind, threshold: u64, window: u64, silence: u64) -> Rule {
        let [window, silence] = [window, silence].map(Duration::from_secs);
        Rule::new(kind).threshold(threshold).window(window).silence(silence)
    }

    #[test]
    fn a_percentage_must_hold_for_the_window_and_repeats_after_the_silence() {
        let values = [69, 70, 70, 0, 70, 80, 90, 90, 90, 95, 0, 10, 0];
        assert_eq!(
            play(rule(AlarmKind::Capacity, 70, 2, 3), values),
            [(6, Fire(90)), (9, Fire(95)), (11, Recover(10))]
        );
    }

    #[test]
    fn flapping_within_the_silence_gives_one_alarm_and_one_recovery() {
        let values = [100, 0, 0].repeat(10);
        assert_eq!(
            play(rule(AlarmKind::Liveness, 70, 0, 60), values),
            [(0, Fire(100)), (2, Recover(0))]
        );
    }

    #[test]
    fn only_events_within_the_window_count() {
        let values = [2, 0, 0, 2, 0, 1, 0, 0];
        assert_eq!(
            play(rule(AlarmKind::Reject, 3, 3, 60), values),
            [(5, Fire(3)), (6, Recover(1))]
        );
    }

    #[test]
    fn a_burst_is_told_once_though_it_outlasts_the_silence_in_the_window() {
        let values = [500_000, 500_000].into_iter().chain([0; 300]);
        assert_eq!(
            play(Rule::new(AlarmKind::Reject), values),
            [(0, Fire(500_000)), (121, Recover(0))]
        );
    }

    #[test]
    fn a_window_and_a_silence_may_be_endless() {
        let rule = Rule::new(AlarmKind::Reject).threshold(900);
        let rule = rule.window(Duration::MAX).silence(Duration::MAX);
        assert_eq!(play(rule, [1; 2000]), [(899, Fire(900))]);
    }
}
