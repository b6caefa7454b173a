use proptest::prelude::*;

use super::tables;
use super::thinning::Thinner;
use crate::testing::seeded;

fn file_with(text: &str) -> tempfile::NamedTempFile {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    file
}

#[test]
fn a_long_table_keeps_its_ends_and_its_spikes() {
    let row = |row: usize| format!("{row},{}\n", if row == 77_777 { -1e9 } else { (row as f64).sqrt() });
    let file = file_with(&format!("time,energy\n{}100000,3", (0..100_000).map(row).collect::<String>()));
    let table = tables::diagnostics(file.path()).unwrap();
    let [times, energies] = &table.columns[..] else { panic!() };
    assert!(table.rows == 100_000 && times.len() < 1500, "{}", times.len());
    assert_eq!([times[0], times[30], times[times.len() - 1]], [0.0, 30.0, 99_999.0]);
    let strays: Vec<_> =
        times.iter().zip(energies).filter(|(time, energy)| time.sqrt() != **energy).collect();
    let spike = strays.iter().find(|(_, energy)| **energy == -1e9).unwrap();
    assert!(strays.len() <= 2 && (spike.0 - 77_777.0).abs() <= 200.0);
}

#[test]
fn empty_short_and_unreadable_cells_are_gaps() {
    let table = tables::diagnostics(file_with("time,\"a,b\"\r\n0,\r\n1\r\n2,inf\r\n3,x\r\n4,5,6\r\n").path())
        .unwrap();
    assert_eq!(table.names, ["time", "a,b"]);
    assert_eq!(format!("{:?}", table.columns[1]), "[NaN, NaN, NaN, NaN, 5.0]");
    assert_eq!(tables::diagnostics(file_with("step,ti").path()).unwrap().rows, 0);
}

#[test]
fn few_of_many_spectra_are_kept_with_the_first_and_the_last() {
    let rows: String =
        (0..2000).flat_map(|time| (1..4).map(move |k| format!("{time},{k},{}\n", time * k))).collect();
    let spectra = tables::spectra(file_with(&format!("time,k,structure_factor\n{rows}")).path()).unwrap();
    let last = spectra.last().unwrap();
    assert!(spectra.len() < 60 && spectra[0].time == 0.0 && last.time == 1999.0);
    assert_eq!([&last.k[..], &last.values], [[1.0, 2.0, 3.0], [1999.0, 3998.0, 5997.0]]);
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn thinning_keeps_the_ends_and_the_extremes(values in prop::collection::vec(-1e3..1e3, 1..600), longest in 1..40usize) {
        let mut thinner = Thinner::new(1, longest);
        values.iter().for_each(|&value| thinner.push([value]));
        let outline = |values: &[f64]| {
            let [least, greatest] = [f64::min, f64::max].map(|pick| values.iter().copied().reduce(pick));
            (values[0], values[values.len() - 1], least, greatest)
        };
        prop_assert_eq!(outline(&thinner.finish()[0]), outline(&values));
    }
}
