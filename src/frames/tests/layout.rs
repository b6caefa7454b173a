use proptest::prelude::*;

use super::*;

#[test]
fn a_colour_bar_runs_from_the_lowest_value_up() {
    let frames = r##"output.frames={"size": 320, "colour_bar": true, "colours": ["#f00", "#0f0", "#00f"], "range": [0, 1]}"##;
    let image = &drawn(&[frames])[0];
    let [low, middle, high] = [[255, 0, 0], [0, 255, 0], [0, 0, 255]]
        .map(|colour| blob(image, |pixel| is_near(pixel, colour, 9)).1);
    assert!(low[0] == high[0] && low[0] > 0.85 && middle[0] < 0.5 && low[1] < 0.1 && high[1] > 0.85);
}

#[test]
fn only_the_time_label_changes_with_the_time() {
    let (mut simulation, views) =
        started(&Hardware::Cpu, &[r#"output.frames={"size": 320, "time_label": true}"#]);
    simulation.update_cells().unwrap();
    let [early, late] =
        [1.0, 25.0].map(|time| images(views.draw_on(&mut *simulation.device, 0, time)).remove(0));
    let changed: Vec<u32> =
        early.enumerate_pixels().filter(|&(x, y, pixel)| late[(x, y)] != *pixel).map(|(_, y, _)| y).collect();
    assert!(!changed.is_empty() && changed.iter().all(|&y| y < 23));
}

#[test]
fn numbers_are_short() {
    let labels = [0.1 + 0.2, -0.0, 1234.56, 2.5e-7, -3e9].map(|value| numbers::short(value, 4));
    assert_eq!(labels, ["0.3", "0", "1235", "2.5e−7", "−3e9"]);
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn ticks_are_few_and_say_where_they_are(low in -9.0..9.0f64, width in 0.01..9.0f64, power in -30..30i32) {
        let [low, width] = [low, width].map(|value| value * 10f64.powi(power));
        let ticks = numbers::ticks([low, low + width]);
        prop_assert!((2..=7).contains(&ticks.len()));
        for (share, label) in ticks {
            let value: f64 = label.replace('−', "-").parse().unwrap();
            prop_assert!(((value - low) / width - f64::from(share)).abs() < 0.01);
        }
    }

    #[test]
    fn any_view_of_any_box_has_the_size_that_was_asked_for(
        axes in prop::collection::vec((1..6u32, -9..9i32), 1..=3),
        form in 0..5usize,
        size in [1..50u32, 1..50u32],
        is_exact: bool,
        is_labelled: bool,
        title in "[ -~\nα-ω漢]{0,9}",
    ) {
        let (cells, sides): (Vec<u32>, Vec<f64>) = axes.iter().map(|&(cells, power)| (cells, 3f64.powi(power))).unzip();
        let kind = ["line", "map", ["surface", "volume", "cutaway", "slices", "slice"][form]][axes.len() - 1];
        let frames = serde_json::json!({
            "type": kind, "size": if is_exact { size.to_vec().into() } else { serde_json::json!(size[0]) },
            "title": title, "colour_bar": is_labelled, "contours": is_labelled, "axes": is_labelled,
        });
        let grid = serde_json::json!({"cells": cells, "size": sides});
        let (width, height) = drawn(&[&format!("grid={grid}"), &format!("output.frames={frames}")])[0].dimensions();
        if is_exact {
            prop_assert_eq!([width, height], size);
        } else {
            prop_assert_eq!(width.max(height), size[0]);
        }
    }
}
