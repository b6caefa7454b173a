//! When an output is due.

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use super::Context;
use crate::error::Result;
use crate::expr::Scope;
use crate::keys::{Key, Number, Or, Positive, Whole};
use crate::time::StepSize;

const MOST_OUTPUTS: u64 = 100_000_000;
/// Logarithmic spacing starts at this share of the run, unless told otherwise.
const LOG_START: f64 = 1e-3;

/// An output's section. `true` asks for its defaults, and `false` turns it off.
pub type Switched<T> = Or<bool, T>;

/// A `span` is the end of the run, unless the run was extended. The pace then carries on past it.
#[derive(Debug, Clone, PartialEq)]
pub enum Schedule {
    /// 0 and its multiples.
    Every(f64),
    /// Evenly spaced, from 0 to `span`. A single one is at the end.
    Count {
        count: u64,
        span: f64,
    },
    /// 0, and then equal ratios from `start` to `span`.
    Log {
        count: u64,
        start: f64,
        span: f64,
    },
    Times(Vec<f64>),
}

/// Removes the rounding that makes 3 × 0.1 differ from 0.3.
pub fn tidy(time: f64) -> f64 {
    format!("{time:.14e}").parse().unwrap_or(time)
}

impl Schedule {
    /// They rise with the index, and none is past `end`.
    pub fn time(&self, index: u64, end: f64) -> Option<f64> {
        let time = match *self {
            Self::Every(interval) => tidy(index as f64 * interval),
            Self::Count { count: 1, .. } => return (index == 0).then_some(end),
            Self::Count { count, span } | Self::Log { count, span, .. } if index + 1 == count => span,
            Self::Count { count, span } => tidy(span * index as f64 / (count - 1) as f64),
            Self::Log { .. } if index == 0 => 0.0,
            Self::Log { count, start, span } => {
                tidy(start * (span / start).powf((index - 1) as f64 / (count - 2) as f64))
            }
            Self::Times(ref times) => *times.get(index as usize)?,
        };
        (time <= end * (1.0 + 1e-12)).then_some(time.min(end))
    }

    pub fn count(&self, end: f64) -> u64 {
        self.count_until(end, end)
    }

    /// How many times are at or before `limit`. It stops counting well past the most that a run may have.
    pub fn count_until(&self, limit: f64, end: f64) -> u64 {
        let (mut low, mut high) = (0, 2 * MOST_OUTPUTS);
        while low < high {
            let middle = low.midpoint(high);
            if self.time(middle, end).is_some_and(|time| time <= limit) {
                low = middle + 1
            } else {
                high = middle
            }
        }
        low
    }
}

#[derive(Deserialize, JsonSchema)]
pub struct ScheduleKeys {
    /// At 0 and every multiple of this time.
    pub every: Key<Positive>,
    /// This many times, from 0 to the end.
    pub count: Key<Whole<1, MOST_OUTPUTS>>,
    /// At these times.
    pub times: Key<Vec<Number>>,
    /// Whether the times of `count` have equal gaps or equal ratios.
    pub spacing: Key<Spacing>,
    /// With `log` spacing, the first time after 0. The default is end/1000.
    start: Key<Positive>,
    /// The time that `count` covers, if not time.end. The pace goes on after it.
    span: Key<Positive>,
}

#[derive(Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Spacing {
    Linear,
    Log,
}

impl ScheduleKeys {
    /// Those that are given, each with its name.
    pub fn given(&self) -> Vec<(&'static str, Key<()>)> {
        let keys = [
            self.every.cast(),
            self.count.cast(),
            self.times.cast(),
            self.spacing.cast(),
            self.start.cast(),
            self.span.cast(),
        ];
        ["every", "count", "times", "spacing", "start", "span"]
            .into_iter()
            .zip(keys)
            .filter(|(_, key)| key.is_given())
            .collect()
    }

    pub fn read(&self, end: f64, constants: &Scope) -> Result<Schedule> {
        let given = self.given();
        let first = given.first().filter(|(name, _)| ["every", "times"].contains(name)).cloned();
        let (kind, key) = first.unwrap_or(("count", self.count.cast()));
        let is_log = self.spacing.given().map(Key::choice).transpose()? == Some(Spacing::Log);
        let belongs = |name: &str| match name {
            "spacing" | "span" => kind == "count",
            "start" => kind == "count" && is_log,
            _ => name == kind,
        };
        if let Some((_, key)) = given.iter().find(|(name, _)| !belongs(name)) {
            let remedy = r#"use one of "every", "count" and "times"; "spacing" and "span" go with "count", and "start" with "spacing": "log""#;
            return Err(key.error(format!("does not go with `{kind}`"), remedy));
        }
        let schedule = match kind {
            "every" => Schedule::Every(self.every.number(constants)?),
            "times" => self.read_times(end, constants)?,
            _ => self.read_count(is_log, end, constants)?,
        };
        if schedule.count(end) > MOST_OUTPUTS + 1 {
            return Err(
                key.error(format!("this gives over {MOST_OUTPUTS} outputs"), "put them further apart")
            );
        }
        Ok(schedule)
    }

    fn read_times(&self, end: f64, constants: &Scope) -> Result<Schedule> {
        let time = |item: &Key<Number>| match item.number(constants)? {
            time if time < 0.0 => {
                Err(item.error(format!("{time} is before the start"), "a run starts at t = 0"))
            }
            time => Ok(time),
        };
        let mut times: Vec<f64> =
            self.times.like(json!([10, 100])).list()?.iter().map(time).collect::<Result<_>>()?;
        times.sort_by(f64::total_cmp);
        times.dedup();
        if let Some(late) = times.iter().find(|&&time| time > end) {
            tracing::warn!("output times from {late} on are past time.end, and are skipped");
        }
        Ok(Schedule::Times(times))
    }

    fn read_count(&self, is_log: bool, end: f64, constants: &Scope) -> Result<Schedule> {
        let count = self.count.like(100.into()).whole()?;
        let span = self.span.given().map_or(Ok(end), |key| key.number(constants))?;
        match is_log.then(|| self.start.or(tidy(LOG_START * span)).number(constants)).transpose()? {
            Some(start) if start >= span => {
                Err(self.start.error(format!("{start} is not before time.end"), "lower it, or leave it out"))
            }
            // It takes three times to have a ratio.
            Some(start) if count >= 3 => Ok(Schedule::Log { count, start, span }),
            _ => Ok(Schedule::Count { count, span }),
        }
    }
}

/// By default it has so many `intervals`.
pub(super) fn read_schedule(
    keys: &ScheduleKeys,
    intervals: u64,
    &Context { time, constants, .. }: &Context,
) -> Result<Schedule> {
    match time.step {
        _ if keys.every.is_given() || keys.count.is_given() || keys.times.is_given() => {}
        // A schedule that nobody asked for must not cut fixed steps short.
        StepSize::Fixed(dt) if !keys.spacing.is_given() => {
            keys.every.set(tidy(dt * (tidy(time.end / dt) / intervals as f64).ceil()))
        }
        _ => keys.count.set(intervals + 1),
    }
    keys.read(time.end, constants)
}
