//! Tests of reading fields from files of every format.
//!
//! NumPy, SciPy, Pillow and tifffile wrote the fixtures: see `fixtures/make.py`. In each, a cell's value is a
//! simple function of the cell's index, so a wrong orientation shows.

use std::io::Cursor;
use std::path::Path;

use npyz::WriterBuilder;
use proptest::prelude::*;

use super::*;
use crate::testing::{grid_of, proptest_config};

// The cells of the 3D fixtures and of the 2D ones.
const BLOCK: [usize; 3] = [5, 3, 2];
const PLANE: [usize; 2] = [5, 3];

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("src/input/fixtures").join(name)).unwrap()
}

fn decode_with_range(bytes: &[u8], cells: &[usize], range: Option<[f64; 2]>) -> Result<Vec<f64>> {
    decode_source(&FieldSource { range, ..Default::default() }, bytes, cells)
}

/// The whole field that a file gives on a grid of these cells.
fn decode_source(source: &FieldSource, bytes: &[u8], cells: &[usize]) -> Result<Vec<f64>> {
    let grid = grid_of(cells, 0);
    let mut field = vec![f64::NAN; grid.cell_count()];
    let mut sink = |first: usize, values: &[f64]| {
        field[first..][..values.len()].copy_from_slice(values);
        Ok(())
    };
    let mut loader = FieldLoader::new(source, "initial.c.file", &grid, &mut sink);
    decode(&mut loader, Cursor::new(bytes)).and_then(|()| loader.finish()).map(|()| field)
}

/// Asserts that each cell of a fixture has the value that `value_at` gives for its index.
#[track_caller]
fn assert_holds(name: &str, cells: &[usize], range: Option<[f64; 2]>, value_at: impl Fn(f64) -> f64) {
    let field = decode_with_range(&fixture(name), cells, range).unwrap();
    let is_right = |(index, value): (usize, &f64)| (value - value_at(index as f64)).abs() < 1e-14;
    assert!(field.iter().enumerate().all(is_right), "{name}: {field:?}");
}

/// Asserts that a file is refused as bad input, with these words in the message.
#[track_caller]
fn assert_refused(bytes: &[u8], cells: &[usize], words: &str) {
    let error = decode_with_range(bytes, cells, None).unwrap_err();
    assert!(error.exit_status() == 2 && error.to_string().contains(words), "{error}");
}

/// A .npy file of version 2 with this dict as its header, and 30 bytes of the value 7 as its data.
fn npy_with_header(dict: &str) -> Vec<u8> {
    [npy_header::MAGIC, &[2, 0], &(dict.len() as u32).to_le_bytes(), dict.as_bytes(), &[7; 30]].concat()
}

#[test]
fn arrays_of_every_type_and_order_are_read() {
    for code in ["f2", "f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "b1"] {
        let value_at = |i: f64| match &code[..1] {
            "f" => (i - 7.0) / 4.0,
            "i" => i - 7.0,
            "u" => i + 200.0,
            _ => f64::from(i % 4.0 == 0.0),
        };
        assert_holds(&format!("{code}.npy"), &BLOCK, None, value_at);
        assert_holds(&format!("{code}-big-fortran.npy"), &BLOCK, None, value_at);
    }
    assert_holds("version-3.npy", &BLOCK, None, |i| (i - 7.0) / 4.0);
    let from_python_2 = npy_with_header("{'descr': '|u1', 'fortran_order': False, 'shape': (3L, 1L, 5L), }");
    assert_eq!(decode_with_range(&from_python_2, &PLANE, None).unwrap(), [7.0; 15]);
}

#[test]
fn images_of_every_kind_are_read_the_right_way_up() {
    for kind in ["l", "la", "rgb", "rgba", "4", "16", "interlaced", "ink"] {
        assert_holds(&format!("grey-{kind}.png"), &PLANE, None, |i| i / 15.0);
    }
    for name in ["colour.png", "colour-16.png", "colour-palette.png"] {
        assert_holds(name, &PLANE, None, |i| 0.299 * i / 15.0 + 0.587 * (1.0 - i / 15.0) + 0.114);
    }
    assert_holds("bits.png", &PLANE, None, |i| f64::from(i % 4.0 == 0.0));
    assert_holds("grey-l.png", &PLANE, Some([1.0, -2.0]), |i| 1.0 - i / 5.0);
}

#[test]
fn stacks_and_archives_are_read_the_right_way_up() {
    assert_holds("stack.tif", &BLOCK, None, |i| i / 65535.0);
    assert_holds("bits.tif", &PLANE, None, |i| f64::from(i % 4.0 == 0.0));
    assert_holds("colour.tif", &PLANE, None, |i| 0.299 * i / 15.0 + 0.587 * (1.0 - i / 15.0) + 0.114);
    for name in ["floats.tif", "several.npz", "several.mat", "plain.mat"] {
        assert_holds(name, &BLOCK, None, |i| (i - 7.0) / 4.0);
    }
    for name in ["grey.jpg", "turned.jpg"] {
        let field = decode_with_range(&fixture(name), &PLANE, None).unwrap();
        assert!((0..).zip(field).all(|(i, value)| (value - f64::from(i) / 15.0).abs() < 0.01), "{name}");
    }
    for name in ["several.npz", "several.mat"] {
        let named = |array: &str| FieldSource { array: Some(array.into()), ..Default::default() };
        assert_eq!(decode_source(&named("index"), &fixture(name), &BLOCK).unwrap()[17], 17.0);
        assert!(
            decode_source(&named("d"), &fixture(name), &BLOCK).unwrap_err().to_string().contains("index")
        );
    }
}

#[test]
fn tables_are_read_as_spreadsheets_write_them() {
    let utf16 = Vec::from_iter("\u{feff}0.5\t1\t-2\r\n3\t4\t5e-1".encode_utf16().flat_map(u16::to_le_bytes));
    let texts = [
        "0.5,1,-2\n3,4,0.5\n",
        "# x, y\n 0.5  1 -2 # first\n\n 3 4 5e-1",
        "\u{feff}Sample 3;;\r\n0,5;1;-2;\r\n3;4;\"0,5\";\r\n;;;\r\n",
        "a, b, c\r0.5, 1, -2\r3, 4, .5",
        "0,5 1 −2\n3 4 0,5",
        "0,5\t1\t-2\n3\t4\t0,5",
    ];
    for bytes in texts.map(str::as_bytes).into_iter().chain([&utf16[..]]) {
        assert_eq!(decode_with_range(bytes, &[3, 2], None).unwrap(), [0.5, 1.0, -2.0, 3.0, 4.0, 0.5]);
    }
}

#[test]
fn a_label_is_the_stored_value() {
    let labelled =
        |label: f64| FieldSource { label: Some(label), range: Some([-1.0, 1.0]), ..Default::default() };
    for (name, label, cells) in [
        ("grey-4.png", 2.0, &PLANE[..]),
        ("grey-rgb.png", 34.0, &PLANE),
        ("stack.tif", 2.0, &BLOCK),
        ("i2.npy", -5.0, &BLOCK),
    ] {
        let field = decode_source(&labelled(label), &fixture(name), cells).unwrap();
        assert!((0..).zip(field).all(|(i, value)| value == if i == 2 { 1.0 } else { -1.0 }), "{name}");
    }
    for (name, words) in [("grey-l.png", "no cell has the label 2"), ("colour.png", "as greys")] {
        assert!(
            decode_source(&labelled(2.0), &fixture(name), &PLANE).unwrap_err().to_string().contains(words)
        );
    }
}

#[test]
fn a_scan_gives_its_stored_labels_in_every_format() {
    let labelled = |label: f64| FieldSource { label: Some(label), ..Default::default() };
    let only_cell_17 = Vec::from_iter((0..30).map(|i| f64::from(i == 17)));
    let bytes = Vec::from_iter(0..30_u8);
    let header = |encoding: &str| {
        format!(
            "# vtk DataFile Version 3.0\nscan\n{encoding}\nDATASET STRUCTURED_POINTS\nDIMENSIONS 6 4 3\nORIGIN 0 0 0\n\
             SPACING 1 1 1\nCELL_DATA 30\nSCALARS labels unsigned_char\nLOOKUP_TABLE default\n"
        )
    };
    let files = [
        fixture("colour-table.tif"),
        fixture("int32.mat"),
        fixture("version-7.3.mat"),
        (header("ASCII") + &String::from_iter(bytes.iter().map(|label| format!("{label} ")))).into_bytes(),
        [header("BINARY").as_bytes(), &bytes].concat(),
    ];
    for (index, file) in files.iter().enumerate() {
        assert_eq!(decode_source(&labelled(17.0), file, &BLOCK).unwrap(), only_cell_17, "file {index}");
    }

    let raw = FieldSource { dtype: Dtype::parse(">u2"), ..labelled(17.0) };
    let big_endian = Vec::from_iter(bytes.iter().flat_map(|&label| [0, label]));
    assert_eq!(decode_source(&raw, &big_endian, &BLOCK).unwrap(), only_cell_17);
    assert!(decode_source(&raw, &bytes, &BLOCK).is_err());

    let second_channel = FieldSource { channel: Some(1), ..labelled(17.0) };
    assert_eq!(decode_source(&second_channel, &fixture("channels.tif"), &BLOCK).unwrap(), only_cell_17);
    assert_refused(&fixture("channels.tif"), &[5, 3, 4], "channel");

    let booleans = decode_source(&labelled(1.0), &fixture("booleans.tif"), &BLOCK).unwrap();
    assert_eq!(booleans, Vec::from_iter((0..30).map(|i| f64::from(i % 4 == 0))));
}

#[test]
fn no_row_of_points_is_dropped_or_misread() {
    let points = |text: &str| table::parse_columns(text.as_bytes(), None).map(|table| table.points);
    for text in [
        "0.0D+00 4.505D+02\n1.5D+00 1.2005d3",
        "t,T\n\"0\",\"450,5\"\n\"1,5\",\"1200,5\"",
        "0;450,5\n1,5;1.200,5",
        "0,450.5\n1.5,\"1,200.5\"",
    ] {
        assert_eq!(points(text).unwrap(), [[0.0, 450.5], [1.5, 1200.5]], "{text}");
    }
    let named_rows = table::parse_columns(b"\"Sample #3\",0,1\n\"Sample #4\",1,2", Some([1, 2]));
    assert_eq!(named_rows.unwrap().points, [[0.0, 1.0], [1.0, 2.0]]);
    for text in
        ["n/a,450\n1,420\n2,400", "<0.1,450\n1,420\n2,400", ",450\n1,420\n2,400", "0,\"1,200\"\n1,\"1,300\""]
    {
        assert!(points(text).unwrap_err().cause.contains("line 1"), "{text}");
    }
}

#[test]
fn a_picture_that_claims_a_huge_size_is_refused_before_it_is_decoded() {
    let mut jpeg = fixture("grey.jpg");
    // The height and the width stand 5 bytes after the marker of the frame's header.
    let frame = jpeg.windows(2).position(|marker| marker == [0xff, 0xc0]).unwrap();
    jpeg[frame + 5..][..4].fill(0xf0);
    let source = FieldSource { resamples: true, ..Default::default() };
    assert_eq!(decode_source(&source, &jpeg, &PLANE).unwrap_err().exit_status(), 2);
}

#[test]
fn slices_count_in_the_order_of_their_numbers() {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in [("s10.csv", "5,6"), ("s9.csv", "3,4"), ("s08.csv", "1,2"), ("log.txt", "done")] {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    let source = FieldSource { path: folder.path().into(), ..Default::default() };
    let mut found = [0.0; 6];
    read(&source, "mask.file", &grid_of(&[2, 1, 3], 0), |first, values| {
        found[first..][..2].copy_from_slice(values);
        Ok(())
    })
    .unwrap();
    assert_eq!(found, [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]);
}

#[test]
fn an_image_of_several_pieces_keeps_its_rows_in_order() {
    let width = PIECE_VALUES / 100;
    let height = 256;
    // Each pixel holds the number of its row from the top.
    let pixels: Vec<u8> = (0..=255).flat_map(|row| vec![row; width]).collect();
    let mut bytes = Vec::new();
    ::png::Encoder::new(&mut bytes, width as u32, height as u32)
        .write_header()
        .unwrap()
        .write_image_data(&pixels)
        .unwrap();
    let field = decode_with_range(&bytes, &[width, height], Some([255.0, 0.0])).unwrap();
    assert!(field.iter().enumerate().all(|(cell, value)| value.round() as usize == cell / width));
}

#[test]
fn a_wrong_shape_names_both_shapes() {
    let array = fixture("f4.npy");
    let image = fixture("grey-l.png");
    assert_refused(&array, &[5, 3, 4], "its shape is (2, 3, 5), but the grid needs (4, 3, 5)\n");
    assert_refused(&array, &[2, 3, 5], "needs (5, 3, 2); it looks transposed");
    assert_refused(&array, &[30], "needs (30,)\n");
    assert_refused(&image, &[3, 5], "is 5x3 pixels, but the grid is 3x5 cells; it looks transposed");
    assert_refused(&image, &BLOCK, "each cell of the 3D grid");
}

#[test]
fn what_is_not_a_field_is_refused_with_its_cause() {
    assert_refused(&fixture("nan.npy"), &BLOCK, "the value at [1, 1, 3] is NaN");
    assert_refused(&fixture("complex.npy"), &BLOCK, "\"<c8\"");
    assert_refused(&fixture("records.npy"), &BLOCK, "records");
    assert_refused(b"PK\x03\x04", &BLOCK, "damaged");
    assert_refused(b"MATLAB 7.3 MAT-file", &BLOCK, "damaged");
    let jpeg = fixture("grey.jpg");
    assert_refused(&jpeg[..jpeg.len() - 10], &PLANE, "damaged");
    assert_refused(b"1 2 3\n4 x 6", &[3, 2], r#"line 2 has "x" in column 2"#);
    assert_refused(b"1,2,3\r\n4,5", &[3, 2], "line 2 has 2 values");
    assert_refused(b"", &BLOCK, "neither");
    assert_refused(&fixture("grey-l.png")[..50], &PLANE, "damaged");
    for name in ["f8.npy", "f8-big-fortran.npy"] {
        let mut bytes = fixture(name);
        let last = bytes.len() - 8;
        assert_refused(&bytes[..last + 7], &BLOCK, "ends before its last value");
        let infinity =
            if name == "f8.npy" { f64::INFINITY.to_le_bytes() } else { f64::INFINITY.to_be_bytes() };
        bytes[last..].copy_from_slice(&infinity);
        assert_refused(&bytes, &BLOCK, "the value at [1, 2, 4] is inf");
    }
    assert!(
        decode_with_range(&fixture("u1.npy"), &BLOCK, Some([0.0, 1.0]))
            .unwrap_err()
            .to_string()
            .contains("for images")
    );
}

#[test]
fn a_header_cannot_ask_for_memory() {
    let with_shape = |shape: &str| {
        npy_with_header(&format!("{{'descr': '<f8', 'fortran_order': True, 'shape': {shape}}}"))
    };
    assert_refused(&with_shape("(4294967296, 4294967296, 4294967296)"), &BLOCK, "the grid needs");
    assert_refused(&with_shape("(-2, 3, 5)"), &BLOCK, "damaged");
    assert_refused(&with_shape(&"(".repeat(5000)), &BLOCK, "damaged");
    assert_refused(b"\x93NUMPY\x02\x00\xff\xff\xff\xff", &BLOCK, "damaged");
}

proptest! {
    #![proptest_config(proptest_config(500))]

    #[test]
    fn fortran_order_holds_for_any_shape(cells in prop::collection::vec(1..12usize, 1..=3)) {
        let shape: Vec<u64> = cells.iter().rev().map(|&length| length as u64).collect();
        let [nx, ny, nz] = grid_of(&cells, 0).shape();
        let mut bytes = Vec::new();
        let options = npyz::WriteOptions::new().default_dtype().shape(&shape).order(npyz::Order::Fortran);
        let mut writer = options.writer(&mut bytes).begin_nd().unwrap();
        // Each value is the index of its own cell. In the file, z is fastest and x is slowest.
        let index = |place: usize| (place % nz * ny + place / nz % ny) * nx + place / (nz * ny);
        writer.extend((0..nx * ny * nz).map(|place| index(place) as f32)).unwrap();
        writer.finish().unwrap();
        let expected: Vec<f64> = (0..nx * ny * nz).map(|index| index as f64).collect();
        prop_assert_eq!(decode_with_range(&bytes, &cells, None).unwrap(), expected);
    }

    #[test]
    fn resampling_keeps_the_mean_and_the_order(cells in prop::array::uniform3(2..9usize)) {
        let source = FieldSource { resamples: true, ..Default::default() };
        let field = decode_source(&source, &fixture("f4-big-fortran.npy"), &cells).unwrap();
        prop_assert!((field.iter().sum::<f64>() / field.len() as f64 - 7.5 / 4.0).abs() < 1e-13);
        prop_assert!(field.chunks(cells[0]).all(|row| row.windows(2).all(|pair| pair[1] > pair[0] - 1e-13)));
    }

    #[test]
    fn any_text_is_read_or_refused(text in "[-0-9,;. \t\n\r#e\"]{0,30}") {
        crate::fuzzing::field(text.as_bytes());
    }

    #[test]
    fn a_damaged_file_is_read_or_refused(
        name in prop::sample::select(&["f2.npy", "i8-big-fortran.npy", "colour-palette.png", "grey-interlaced.png",
            "stack.tif", "bits.tif", "grey.jpg", "several.npz", "several.mat", "plain.mat", "colour-table.tif",
            "channels.tif", "int32.mat", "version-7.3.mat"][..]),
        changes in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4),
    ) {
        let mut bytes = fixture(name);
        for (position, byte) in changes {
            *position.get_mut(&mut bytes) = byte;
        }
        crate::fuzzing::field(&bytes);
    }
}
