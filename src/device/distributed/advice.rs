//! Tells the user when a run spends most of its time on the messages of its transforms, since with thick
//! slabs another solver may then be faster.

use std::time::{Duration, Instant};

/// Transpositions must have taken this long, so that start-up and short runs say nothing.
const LEAST_TIME: Duration = Duration::from_secs(30);
/// A step with the banded solver does two to three times the work of one with transforms. So it is sure to win only
/// where the messages take more than this share of the time.
const LEAST_SHARE: f64 = 2.0 / 3.0;

/// The time that a rank has spent in transpositions, since the first of them.
#[derive(Default)]
pub struct TranspositionClock {
    first_start: Option<Instant>,
    spent: Duration,
    has_advised: bool,
}

impl TranspositionClock {
    /// Counts one transposition. Returns the advice if it has just become due, which happens at most once.
    pub fn count(&mut self, start: Instant, end: Instant) -> Option<String> {
        self.spent += end - start;
        let share = self.spent.div_duration_f64(end - *self.first_start.get_or_insert(start));
        if self.has_advised || self.spent < LEAST_TIME || share < LEAST_SHARE {
            return None;
        }
        self.has_advised = true;
        Some(format!(
            "the ranks spend {:.0} % of their time sending whole fields to each other for the transforms; \
             with grid.solver \"banded\" or \"multigrid\" they would send a few planes, and the derivatives would be stencils",
            100.0 * share
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The advice of a run of twenty steps of ten seconds, of which a transposition takes so many.
    fn advice(seconds_in_step: u64) -> Vec<(u64, String)> {
        let origin = Instant::now();
        let mut clock = TranspositionClock::default();
        let at = |seconds| origin + Duration::from_secs(seconds);
        (0..20)
            .filter_map(|step| Some((step, clock.count(at(10 * step), at(10 * step + seconds_in_step))?)))
            .collect()
    }

    #[test]
    fn only_a_run_that_is_bound_by_its_messages_is_advised_and_only_once() {
        assert_eq!(advice(5), []);
        // The fourth transposition brings the time to 32 of 38 seconds.
        let [(3, text)] = &advice(8)[..] else { panic!("{:?}", advice(8)) };
        assert!(text.contains("84 %") && text.contains("grid.solver"), "{text}");
    }
}
