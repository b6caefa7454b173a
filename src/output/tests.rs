use std::fs;

use quick_xml::XmlVersion;
use quick_xml::events::Event;
use tempfile::TempDir;

use super::table::{self, Table};
use super::vti::ImageFile;
use super::*;
use crate::config::{Config, FieldFormat};
use crate::device::Pending;
use crate::testing::config;

const AWKWARD: &str = "<script>\"a\", 'b' & c_";

fn asymmetric(precision: &str) -> Config {
    let text = r#"{
      "grid": {"cells": [4, 3, 2], "size": [2, 6, 0.5], "origin": [-1, 10, 3]},
      "model": {"type": "ternary"}, "initial": {"c1": 0.2, "c2": 0.3}, "time": {"end": 1}
    }"#;
    config(text, &[&format!("precision={precision}")])
}

fn snapshot(index: usize, format: FieldFormat) -> Snapshot {
    Snapshot { moment: Moment { index, step: 7, time: 0.1 + index as f64 }, format }
}

/// The values of one attribute, in the XML before any raw data.
fn attributes(bytes: &[u8], key: &str) -> Vec<String> {
    let (mut xml, mut found) = (quick_xml::Reader::from_reader(bytes), Vec::new());
    loop {
        match xml.read_event().unwrap() {
            Event::Start(element) if element.try_get_attribute("encoding").unwrap().is_some() => {
                return found;
            }
            Event::Start(element) | Event::Empty(element) => found.extend(
                element
                    .try_get_attribute(key)
                    .unwrap()
                    .map(|value| value.normalized_value(XmlVersion::Explicit1_0).unwrap().into_owned()),
            ),
            Event::Eof => return found,
            _ => {}
        }
    }
}

fn read_back(folder: &Folder, saved: Saved, name: &str, config: &Config) -> crate::error::Result<Vec<f64>> {
    let mut found = Vec::new();
    let collect = |_, values: &[f64]| {
        found.extend(values);
        Ok(())
    };
    folder.read_field(saved, name, config, collect).map(|()| found)
}

#[test]
fn snapshots_of_either_format_are_listed_and_read_back() {
    for config in ["f32", "f64"].map(asymmetric) {
        let place = TempDir::new().unwrap();
        let folder = Folder(place.path().to_owned());
        let writer = Writer::start(&folder, &config).unwrap();
        let snapshots =
            [snapshot(0, FieldFormat::Vti), snapshot(1, FieldFormat::Npy), snapshot(2, FieldFormat::Vti)];
        let values = |field: u32, cells: std::ops::Range<u32>| {
            cells.map(|cell| f64::from(100 * field + cell)).collect::<Vec<_>>()
        };
        for snapshot in snapshots {
            let pieces = [0..10, 10..24].map(|cells| {
                Job::Piece(Pending::ready((0..3).map(|field| values(field, cells.clone())).collect()))
            });
            [Job::OpenFields(Saved::Snapshot(snapshot))]
                .into_iter()
                .chain(pieces)
                .chain([Job::Close])
                .for_each(|job| writer.send(job).unwrap());
        }
        writer.finish().1.unwrap();

        assert_eq!(folder.snapshots().unwrap(), snapshots);
        for saved in snapshots.map(Saved::Snapshot) {
            for (field, name) in (0..).zip(["c1", "c2", "c3"]) {
                assert_eq!(read_back(&folder, saved, name, &config).unwrap(), values(field, 0..24));
            }
            let path = folder.field(saved, "c3");
            let whole = fs::read(&path).unwrap();
            for length in (0..whole.len() - 40).step_by(37) {
                fs::write(&path, &whole[..length]).unwrap();
                assert!(read_back(&folder, saved, "c3", &config).is_err());
            }
        }
        let collection = fs::read(folder.collection()).unwrap();
        assert_eq!(attributes(&collection, "timestep"), ["0.1", "2.1"]);
        assert_eq!(attributes(&collection, "file"), ["fields/fields_000000.vti", "fields/fields_000002.vti"]);
    }
}

#[test]
fn a_vti_file_has_the_grids_geometry_and_keeps_names_as_text() {
    let (place, config, saved) =
        (TempDir::new().unwrap(), asymmetric("f32"), Saved::Snapshot(snapshot(0, FieldFormat::Vti)));
    let (folder, values): (_, Vec<f64>) = (Folder(place.path().to_owned()), (0..24).map(f64::from).collect());
    let mut file = ImageFile::create(
        folder.field(saved, ""),
        &config.grid,
        &[AWKWARD.to_owned()],
        config.precision,
        0.5,
    )
    .unwrap();
    file.append(std::slice::from_ref(&values)).unwrap();
    let bytes = fs::read(file.finish().unwrap()).unwrap();
    let geometry = ["WholeExtent", "Origin", "Spacing"].map(|key| attributes(&bytes, key).concat());
    assert_eq!(geometry, ["0 4 0 3 0 2", "-1.0 10.0 3.0", "0.5 2.0 0.25"]);
    assert_eq!(attributes(&bytes, "Name"), ["TimeValue", AWKWARD]);
    assert_eq!(read_back(&folder, saved, AWKWARD, &config).unwrap(), values);
}

#[test]
fn a_table_takes_new_columns_and_is_cut_at_whole_rows() {
    let place = TempDir::new().unwrap();
    let path = place.path().join("table.csv");
    let append = |columns: [&str; 2], row: [&str; 2]| {
        Table::new(path.clone(), columns).append([row.map(String::from).into()]).unwrap()
    };
    append(["step", AWKWARD], ["0", "1.5"]);
    append(["step", "later"], ["10", "2.5"]);
    append(["step", AWKWARD], ["20", "3.5"]);
    let kept = "step,\"<script>\"\"a\"\", 'b' & c_\",later\n0,1.5,\n10,,2.5\n";
    let whole = fs::read_to_string(&path).unwrap();
    assert_eq!(whole, format!("{kept}20,3.5,\n"));
    for length in kept.len()..=whole.len() {
        fs::write(&path, &whole[..length]).unwrap();
        table::cut(&path, "step", 11.0).unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap(), kept);
    }

    // As a spreadsheet may save it.
    fs::write(&path, "\u{feff}step,later\r\n0,1\r\n20,2\r\n").unwrap();
    table::cut(&path, "step", 11.0).unwrap();
    append(["step", "later"], ["12", "3"]);
    assert_eq!(fs::read_to_string(&path).unwrap(), "\u{feff}step,later\r\n0,1\r\n12,3\n");
    fs::write(&path, "step;later\n0;1\n").unwrap();
    assert!(table::cut(&path, "step", 11.0).is_err() && fs::read(&path).unwrap().len() == 15);
}
