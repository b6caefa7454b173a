//! Maps, slices and line plots.

use std::f64::consts::TAU;

use super::*;

/// Asserts that each pixel has the grey of the value `expected(right, up)`. Those arguments are the position
/// of the pixel's centre, as shares of the image's sides. A `border` of some pixels is left out.
#[track_caller]
fn assert_greys(image: &RgbImage, border: u32, expected: impl Fn(f64, f64) -> f64) {
    let (width, height) = image.dimensions();
    for x in border..width - border {
        for y in border..height - border {
            let right = (f64::from(x) + 0.5) / f64::from(width);
            let up = 1.0 - (f64::from(y) + 0.5) / f64::from(height);
            let value = expected(right, up);
            let grey = [(255.0 * value).round() as u8; 3];
            let found = image.get_pixel(x, y).0;
            assert!(is_near(found, grey, 2), "pixel {x}, {y} is {found:?}, not {value}");
        }
    }
}

#[test]
fn maps_have_x_to_the_right_y_up_and_the_true_proportions_at_any_size() {
    let frames = format!(
        r#"output.frames={{{GREYS}, "views": {{"up": {{"size": 90}}, "down": {{"size": 9}},
            "formula": {{"size": 90, "field": "c^2 + t"}}, "boxed": {{"size": [60, 60], "background": "black"}}}}}}"#
    );
    let grid = r#"grid={"cells": [20, 30], "size": [3, 2], "origin": [-3, 0]}"#;
    let images = draw_on_both(&gpu(), &[grid, "initial.c=0.8 + 0.2*x + 0.1*y", &frames]);
    let field = |x: f64, y: f64| 0.2 + 0.6 * x + 0.2 * y;
    assert_eq!(
        images.iter().map(RgbImage::dimensions).collect::<Vec<_>>(),
        [(90, 60), (9, 6), (90, 60), (60, 60)]
    );
    assert_greys(&images[0], 7, field);
    assert_greys(&images[1], 0, field);
    assert_greys(&images[2], 7, |x, y| field(x, y).powi(2));
    assert_eq!(region(&images[3], |pixel| pixel != [0; 3]), Region { area: 60.0 * 40.0, centre: [0.5, 0.5] });
}

#[test]
fn enlarging_is_smooth_across_periodic_boundaries_and_walls() {
    let frames = format!(
        r#"output.frames={{{GREYS}, "size": 100, "views": {{"a": {{}}, "b": {{"smooth": false}}}}}}"#
    );
    let grid = r#"grid={"cells": [10, 5], "boundary": ["periodic", "no-flux"]}"#;
    let images =
        draw_on_both(&gpu(), &[grid, "initial.c=0.5 + 0.2*sin(2*pi*x/10) + 0.2*cos(pi*y/5)", &frames]);
    let field = |x: f64, y: f64| 0.5 + 0.2 * (TAU * x).sin() + 0.2 * (0.5 * TAU * y).cos();
    assert_greys(&images[0], 0, field);
    // Without smoothing, a pixel has the value at the centre of its cell.
    assert_greys(&images[1], 0, |x, y| {
        field(((10.0 * x).floor() + 0.5) / 10.0, ((5.0 * y).floor() + 0.5) / 5.0)
    });
}

#[test]
fn a_slice_lies_where_it_is_told_with_the_other_axes_in_order() {
    let frames = format!(
        r#"output.frames={{{GREYS}, "type": "slice", "size": 8, "at": [2, 5, 7.25],
            "views": {{"x": {{"axis": "x"}}, "y": {{"axis": "y"}}, "z": {{}}}}}}"#
    );
    let images = draw_on_both(&gpu(), &["grid.cells=[8, 8, 8]", "initial.c=(x + 2*y + 5*z)/64", &frames]);
    assert_greys(&images[0], 0, |y, z| (0.25 + 2.0 * y + 5.0 * z) / 8.0);
    assert_greys(&images[1], 0, |x, z| (x + 1.25 + 5.0 * z) / 8.0);
    assert_greys(&images[2], 0, |x, y| (x + 2.0 * y + 5.0 * 7.25 / 8.0) / 8.0);
}

#[test]
fn each_phase_has_its_colour() {
    let frames = r##"output.frames={"size": 8, "colours": ["#f00", "#0f0", "#00f"],
        "views": {"all": {}, "two": {"field": ["c1", "c2"]}}}"##;
    let initial = r#"initial={"c1": "x < 2", "c2": "(x > 2)*(y > 6)*0.8"}"#;
    let images = draw_on_both(&gpu(), &["model.type=ternary", initial, frames]);
    let [all_phases, two_phases] = &images[..] else { panic!() };
    // Grey takes whatever the two phases that are drawn leave of one.
    assert_eq!(two_phases[(7, 0)].0, [40, 40, 244]);
    assert_eq!(two_phases[(7, 7)].0, palette::NO_VALUE);
    for (x, y, colour) in [(0, 7, [255, 0, 0]), (7, 0, [0, 204, 51]), (7, 7, [0, 0, 255])] {
        let found = all_phases.get_pixel(x, y).0;
        assert!(is_near(found, colour, 1), "{found:?}");
    }
}

#[test]
fn a_formula_gets_a_range_from_the_fields_and_is_grey_where_it_has_no_value() {
    let frames = r#"output.frames={"size": 8, "colours": ["black", "white"], "views": {
        "scaled": {"field": "300*c^2 - 100"}, "step": {"field": "c > 0.5"}, "root": {"field": "sqrt(x - 4)"}}}"#;
    let images = draw_on_both(&gpu(), &["initial.c=x/8", frames]);
    assert_greys(&images[0], 0, |x, _| x * x);
    assert_greys(&images[1], 0, |x, _| x.round());
    assert_eq!(
        region(&images[2], |pixel| pixel == palette::NO_VALUE),
        Region { area: 32.0, centre: [0.25, 0.5] }
    );
}

#[test]
fn a_formula_may_use_derivatives() {
    let frames = format!(r#"output.frames={{{GREYS}, "size": 8, "field": "dx(c) + lap(c)"}}"#);
    assert_greys(&draw_on_both(&gpu(), &["initial.c=x^2/20", &frames])[0], 1, |x, _| 0.8 * x + 0.1);
}

#[test]
fn contours_follow_their_level() {
    let frames = r#"output.frames={"size": 200, "colours": ["white"], "contours": [0.25]}"#;
    let image =
        &draw_on_both(&gpu(), &["grid.cells=[40, 40]", "initial.c=sqrt((x - 15)^2 + (y - 22)^2)/40", frames])
            [0];
    // The contour is a circle of 10 cells, or 50 pixels, around the pixel (75, 90).
    let radius = |x: u32, y: u32| (f64::from(x) + 0.5 - 75.0).hypot(f64::from(y) + 0.5 - 90.0);
    for (x, y, pixel) in image.enumerate_pixels() {
        let distance = (radius(x, y) - 50.0).abs();
        assert!(distance > 0.3 || pixel[0] < 100, "{x}, {y} is on the contour, but not dark");
        assert!(distance < 1.3 || pixel[0] == 255, "{x}, {y} is off the contour, but not white");
    }
}

/// The picture has an odd number of pixels, so a GPU's last word of pixels is not full.
#[test]
fn phases_with_contours_and_labels_are_alike_on_every_device() {
    let frames = r#"output.frames={"contours": true, "views": {
        "up": {"size": [151, 151]}, "down": {"size": [9, 9]}, "labelled": {"size": 200, "title": "a"}}}"#;
    let initial = r#"initial={"c1": "0.5 + 0.4*sin(x/3)*cos(y/4)", "c2": "0.3 - 0.3*sin(x/3)"}"#;
    for precision in ["precision=f32", "precision=f64"] {
        let images =
            draw_on_both(&gpu(), &["model.type=ternary", "grid.cells=[27, 27]", precision, initial, frames]);
        assert!(region(&images[0], |pixel| is_near(pixel, palette::DARK_INK, 10)).area > 50.0);
    }
}

#[test]
fn a_line_plot_has_x_to_the_right_and_values_up() {
    let frames = r##"output.frames={"size": 400, "range": [0, 1], "colours": ["#f00", "#00f"], "field": ["c", "1 - c"]}"##;
    let image = &draw_on_both(&gpu(), &["grid.cells=[2000]", "initial.c=if(x < 500, 0.9, 0.1)", frames])[0];
    const RED: usize = 0;
    const GREEN: usize = 1;
    const BLUE: usize = 2;
    // The first row from the top in which the column `x` shows the red or the blue curve.
    let row_of = |curve: usize, x: u32| {
        let is_on_curve = |&y: &u32| i16::from(image[(x, y)][curve]) - i16::from(image[(x, y)][GREEN]) > 99;
        (0..image.height()).find(is_on_curve).expect("a curve is missing")
    };

    // On the left, c is high and 1 − c is low. Further right they have changed places.
    let upper_row = row_of(RED, 70);
    let lower_row = row_of(BLUE, 70);
    assert!(lower_row > upper_row + image.height() / 2);
    assert_eq!(row_of(RED, 200), lower_row);
    assert_eq!(row_of(BLUE, 200), upper_row);
}

/// With these limits, both the pool and the uniform grid that it is painted onto lie in several buffers.
#[test]
fn the_devices_draw_an_adaptive_grid_alike_when_its_arrays_are_split() {
    let overrides = [
        r#"grid={"cells": [192, 128], "adaptive": {"levels": 1}}"#,
        "initial.c=0.5 + 0.2*tanh(x - 70) + 0.2*sin(y/20.372)",
    ];
    draw_on_both(&gpu_with_small_limits(), &overrides);
}
