//! Puts the initial state on the device, and checks it there.

use crate::config::{Config, Initial};
use crate::device::{Array, Content, Device, Domain, Kernel};
use crate::error::{Error, Result};
use crate::expr::{Expr, Leaf};
use crate::input;
use crate::schemes::InitialState;

/// How far the sum of all given fractions may be from one.
const SUM_TOLERANCE: f64 = 1e-4;

/// Returns the unknowns as expressions, which may load files' values from `cells`, and what they span.
pub fn survey(config: &Config, device: &mut dyn Device, cells: Array) -> Result<(Vec<Expr>, InitialState)> {
    let (names, equations, count) = (config.field_names(), &config.equations, cells.components);
    let mut given: Vec<(usize, Expr)> = Vec::new();
    for (index, initial) in config.initial.iter().enumerate() {
        match initial {
            Some(Initial::Formula(formula)) => given.push((index, formula.clone())),
            Some(Initial::File(source)) => {
                let (array, component) = if given.len() < count {
                    (cells, given.len())
                } else {
                    (device.declare(Content::Cells, 1)?, 0)
                };
                let key = format!("initial.{}.file", names[index]);
                input::read(source, &key, &config.grid, |first, values| {
                    device.write(array.slot(component), first, values)
                })?;
                given.push((index, array.load(component)));
            }
            None => {}
        }
    }
    let rest = 1.0 - given.iter().map(|(_, value)| value.clone()).sum::<Expr>();
    let value_of =
        |index| given.iter().find(|(known, _)| *known == index).map_or(&rest, |(_, value)| value).clone();
    let unknowns: Vec<Expr> = (0..count).map(value_of).collect();
    let initially = |expr: &Expr| {
        expr.substitute(|leaf| if let Leaf::Field(i, _) = leaf { Some(unknowns[i].clone()) } else { None })
    };

    let stiff = equations.stiff_coefficients();
    let of_model = [equations.bulk.clone(), equations.bulk_potentials().into_iter().sum(), stiff[0].clone()];
    let sums = given.iter().map(|(_, value)| value.clone()).chain(of_model.iter().map(initially));
    let extremes = unknowns.iter().chain([&rest]).flat_map(|value| [-value, value.clone()]);
    let maxima = stiff.iter().map(initially).chain(extremes).collect();
    let kernel =
        device.compile(&Kernel::new("survey", Domain::Cells).sum(sums.collect()).maximise(maxima))?;
    let totals = device.reduce(kernel, &[0.0])?.wait()?;
    let (sums, maxima) = totals.split_at(given.len() + of_model.len());

    let ranges: Vec<[f64; 2]> =
        maxima[stiff.len()..].chunks(2).map(|pair| [0.0 - pair[0], pair[1]]).collect();
    match sums.iter().position(|sum| !sum.is_finite()) {
        Some(bad) if bad < given.len() => {
            let remedy = "look for a division by zero, an overflow, or a log or sqrt of a negative number";
            return Err(Error::input(
                format!("initial.{}", names[given[bad].0]),
                "the value is not finite in some cells",
                remedy,
            ));
        }
        Some(_) => {
            let cause = format!(
                "the model's formulas are not finite at the initial state, where {} spans {:.4} to {:.4}",
                names[0], ranges[0][0], ranges[0][1]
            );
            return Err(Error::input(
                "initial",
                cause,
                "start strictly inside the range where each log, sqrt and division is defined",
            ));
        }
        None => {}
    }
    let [low, high] = ranges[count];
    if given.len() > count && low.abs().max(high.abs()) > SUM_TOLERANCE {
        let cause =
            format!("the fractions must sum to 1, but their sum spans {:.4} to {:.4}", 1.0 - high, 1.0 - low);
        return Err(Error::input("initial", cause, "leave one of them out, and it takes up the rest"));
    }
    let coefficients = std::array::from_fn(|i| if maxima[i].is_finite() { maxima[i] } else { 0.0 });
    Ok((unknowns, InitialState { ranges: ranges[..count].to_vec(), coefficients }))
}
