//! The flux limiter, which keeps a cell from losing more of something than it has.
//!
//! Each flux through a face is multiplied by a share between 0 and 1, which the *donor* decides: the cell that the flux
//! leaves. What one cell loses the other still gains, so limiting conserves mass. The share comes from one of two rules:
//!
//! - `share_of_rate` is for a rate, which knows of no step. It follows Bailo, Carrillo, Kalliadasis and Perez (2023).
//! - `share_of_budget` is for all that one step moves, and so holds the bound exactly. It follows Zalesak (1979).
//!
//! Fractions must also keep their sum, which `limit_fractions` sees to under either rule.

use crate::expr::{Expr, ratio};
use crate::grid::Side;

/// The donor's `value`, for a flux that brings `gain` into the cell through a face.
pub fn of_donor(value: &Expr, gain: &Expr, face: Side) -> Expr {
    gain.less_than(0.0).select(value, value.shifted(face.offset()))
}

/// The share of a flux that may pass. It is at least 1 while the donor has half of the face's mean `amount` or more,
/// and falls in proportion below that. `least` keeps the divisor away from zero.
pub fn share_of_rate(amount: &Expr, gain: &Expr, face: Side, least: f64) -> Expr {
    let donor = of_donor(amount, gain, face);
    let both = amount.abs() + amount.shifted(face.offset()).abs() + least;
    Expr::from(0.0).less_than(&donor).select(4.0 * &donor / both, 0.0)
}

/// The share of all fluxes out of a cell that may pass, if they would take `outflow` and the cell can spare `budget`.
pub fn share_of_budget(budget: &Expr, outflow: &Expr) -> Expr {
    budget.less_than(outflow).select(budget / outflow, 1.0)
}

/// What each fraction gains through a face, once its flux is cut to its share. The sum of the gains stays as it was.
///
/// The volume that the cuts hold back is made up for by cutting the fluxes that run the other way. That is always enough
/// if the gains sum to zero. Where a pressure drives a net flow they do not, so the caller gives the fractions'
/// `amounts`, and what is still missing crosses the face with its donor's composition. Either way no cell loses a
/// fraction that it lacks, and an absent phase stays absent.
pub fn limit_fractions(gains: &[Expr], shares: &[Expr], face: Side, amounts: Option<&[Expr]>) -> Vec<Expr> {
    let held_back: Vec<Expr> =
        gains.iter().zip(shares).map(|(gain, share)| gain * (1.0 - share).max(0.0)).collect();
    let cut: Vec<Expr> = gains.iter().zip(&held_back).map(|(gain, held)| gain - held).collect();
    let missing: Expr = held_back.into_iter().sum();

    // The net gain falls short by `missing`, so a positive value is taken from the losses, and a negative from the gains.
    let all_gains: Expr = cut.iter().map(|gain| gain.max(0.0)).sum();
    let all_losses: Expr = cut.iter().map(|gain| (-gain).max(0.0)).sum();
    let from_losses = missing.max(0.0).min(&all_losses);
    let from_gains = (-&missing).max(0.0).min(&all_gains);
    let kept_of_losses = 1.0 - ratio(from_losses.clone(), all_losses);
    let kept_of_gains = 1.0 - ratio(from_gains.clone(), all_gains);
    let balanced = cut.iter().map(|gain| gain * gain.less_than(0.0).select(&kept_of_losses, &kept_of_gains));
    let Some(amounts) = amounts else { return balanced.collect() };

    let rest = missing - from_losses + from_gains;
    let composition: Vec<Expr> =
        amounts.iter().map(|amount| of_donor(amount, &rest, face).max(0.0)).collect();
    let each = &rest / composition.iter().cloned().sum::<Expr>();
    balanced.zip(composition).map(|(gain, amount)| gain + &each * amount).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limited(gains: [f64; 3], shares: [f64; 3], amounts: Option<[f64; 3]>) -> Vec<f64> {
        let amounts = amounts.map(|all| all.map(Expr::from));
        let amounts = amounts.as_ref().map(|all| &all[..]);
        let gains = limit_fractions(&gains.map(Expr::from), &shares.map(Expr::from), Side::upper(0), amounts);
        gains.iter().map(|gain| gain.constant().unwrap()).collect()
    }

    #[test]
    fn a_cut_is_matched_by_the_fluxes_that_run_against_it() {
        assert_eq!(limited([4.0, -3.0, -1.0], [2.0, 1.0, 1.0], None), [4.0, -3.0, -1.0]);
        assert_eq!(limited([4.0, -3.0, -1.0], [0.5, 1.0, 1.0], None), [2.0, -1.5, -0.5]);
        assert_eq!(limited([4.0, -3.0, -1.0], [1.0, 0.0, 1.0], None), [1.0, 0.0, -1.0]);
    }

    #[test]
    fn a_net_flow_goes_on_with_what_the_donor_has() {
        assert_eq!(limited([4.0, -1.0, 0.0], [0.0, 1.0, 1.0], Some([0.0, 0.75, 0.25])), [0.0, 2.25, 0.75]);
    }
}
