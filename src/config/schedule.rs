//! When an output is due.

use super::reader::{Entry, Section};
use crate::error::Result;
use crate::expr::Scope;

pub const KEYS: [&str; 6] = ["every", "count", "times", "spacing", "start", "span"];
const MOST_OUTPUTS: u64 = 100_000_000;
/// Logarithmic spacing starts at this share of the run, unless told otherwise.
const LOG_START: f64 = 1e-3;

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

    pub(super) fn read(section: &mut Section, end: f64, constants: &Scope) -> Result<Self> {
        let kind = KEYS[..3].iter().copied().find(|key| section.has(key)).unwrap_or("count");
        let is_log = match section.get("spacing") {
            Some(entry) => entry.choice(&[("linear", false), ("log", true)])?,
            None => false,
        };
        let belongs = |key: &str| match key {
            "spacing" | "span" => kind == "count",
            "start" => kind == "count" && is_log,
            _ => key == kind,
        };
        if let Some(entry) =
            KEYS.into_iter().find(|key| section.has(key) && !belongs(key)).and_then(|key| section.get(key))
        {
            let remedy = r#"use one of "every", "count" and "times"; "spacing" and "span" go with "count", and "start" with "spacing": "log""#;
            return Err(entry.error(format!("does not go with `{kind}`"), remedy));
        }
        let schedule = match kind {
            "every" => Self::Every(section.require(kind, "0.5")?.positive(constants)?),
            "times" => Self::read_times(section.require(kind, "[10, 100]")?, end, constants)?,
            _ => Self::read_count(section, is_log, end, constants)?,
        };
        if schedule.count(end) > MOST_OUTPUTS + 1 {
            let cause = format!("this gives over {MOST_OUTPUTS} outputs");
            return Err(section.require(kind, "100")?.error(cause, "put them further apart"));
        }
        Ok(schedule)
    }

    fn read_times(mut entry: Entry, end: f64, constants: &Scope) -> Result<Self> {
        let time = |item: &Entry| match item.number(constants)? {
            time if time < 0.0 => {
                Err(item.error(format!("{time} is before the start"), "a run starts at t = 0"))
            }
            time => Ok(time),
        };
        let mut times: Vec<f64> = entry.list("[10, 100]")?.iter().map(time).collect::<Result<_>>()?;
        times.sort_by(f64::total_cmp);
        times.dedup();
        if let Some(late) = times.iter().find(|&&time| time > end) {
            tracing::warn!("output times from {late} on are past time.end, and are skipped");
        }
        Ok(Self::Times(times))
    }

    fn read_count(section: &mut Section, is_log: bool, end: f64, constants: &Scope) -> Result<Self> {
        let count = section.require("count", "100")?.whole(1..=MOST_OUTPUTS)?;
        let span = section.get("span").map_or(Ok(end), |entry| entry.positive(constants))?;
        if !is_log {
            return Ok(Self::Count { count, span });
        }
        let entry = section.get_or("start", tidy(LOG_START * span).into());
        match entry.positive(constants)? {
            start if start >= span => {
                Err(entry.error(format!("{start} is not before time.end"), "lower it, or leave it out"))
            }
            // It takes three times to have a ratio.
            _ if count < 3 => Ok(Self::Count { count, span }),
            start => Ok(Self::Log { count, start, span }),
        }
    }
}
