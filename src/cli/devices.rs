//! `spinodal devices`.

use std::env::consts::{ARCH, OS};

use super::print;
use crate::device::self_test::{PROBES, Probe};
use crate::device::{Hardware, Precision, available, choose};
use crate::error::{Error, Result};

const EXAMPLES: &str = "\
Examples:
  spinodal devices
  spinodal devices --test              test the best GPU, and print a report to paste into a bug report
  spinodal devices --test --device 1";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// Run each kind of kernel on a GPU, and compare it with the CPU device
    #[arg(long)]
    test: bool,
    /// The device to test: an index or part of a name [default: gpu]
    #[arg(long, value_name = "D", requires = "test")]
    device: Option<String>,
}

pub fn execute(Arguments { test, device }: Arguments) -> Result<()> {
    let tested = test.then(|| choose(device.as_deref().unwrap_or("gpu"), Precision::F32)).transpose()?;
    if test {
        print(format!("spinodal {} on {OS} ({ARCH})\n", env!("CARGO_PKG_VERSION")))?;
    }
    for (index, device) in available().into_iter().enumerate() {
        print(format!("{index}  {}  ({})", device.name(), device.details()))?;
    }
    tested.map_or(Ok(()), |(hardware, _)| report(&hardware))
}

fn report(hardware: &Hardware) -> Result<()> {
    print(format!("\nTesting {} ({})", hardware.name(), hardware.details()))?;
    let profile = hardware.profile();
    profile.iter().try_for_each(|profile| print(profile.details()))?;
    print(format!("\n{:28} {:12} {:>10} {:>7} {:>7}", "kernels", "cells", "difference", "bound", "seconds"))?;
    let has_f64 = profile.is_none_or(|profile| profile.has_f64);
    let probes: Vec<&Probe> =
        PROBES.iter().filter(|probe| has_f64 || probe.precision == Precision::F32).collect();
    let mut failed = 0;
    for probe in &probes {
        let (outcome, Probe { name, bound, .. }) = (probe.run(hardware), probe);
        let cells = probe.cells.iter().map(usize::to_string).collect::<Vec<_>>().join("x");
        let difference =
            outcome.difference.as_ref().map_or("none".to_owned(), |found| format!("{found:.1e}"));
        let verdict = if probe.passes(&outcome) { "ok" } else { "FAILED" };
        print(format!(
            "{name:28} {cells:12} {difference:>10} {bound:>7.0e} {:>7.1}  {verdict}",
            outcome.seconds
        ))?;
        failed += usize::from(!probe.passes(&outcome));
        outcome.difference.err().iter().try_for_each(|error| print(format!("  {error}")))?;
    }
    if failed > 0 {
        let remedy = "put this report in a bug report; meanwhile, update the driver or use another --device";
        return Err(Error::run(format!("{failed} of {} tests failed", probes.len()), remedy));
    }
    print(format!("\nAll {} tests passed.", probes.len()))
}
