use crate::device::tests::{every_device, upload};
use crate::device::*;
use crate::testing::*;

#[test]
fn pictures_have_x_to_the_right_and_y_up() {
    let (red, green, blue) = ([250, 0, 0], [0, 250, 0], [0, 0, 250]);
    let grid = grid_of(&[3, 2, 2], 0);
    let first = [[9.0; 6], [0.0, 0.5, 1.0, -3.0, 0.0, 0.5]].concat();
    let second = [[9.0; 6], [1.0, 0.5, 0.0, 1.0, 0.0, 0.0]].concat();
    let colours = vec![red, green, blue];
    let cases = [
        (Shading::Map { range: [0.0, 1.0], colours: colours.clone() }, [red, red, green, red, green, blue]),
        (Shading::Blend { colours }, [[0, 125, 125], blue, [125, 0, 125], green, [125, 125, 0], red]),
    ];
    for mut device in every_device(&grid) {
        let cells = upload(&mut *device, &[first.clone(), second.clone()]);
        for (shading, expected) in cases.clone() {
            let picture = device.compile_picture(&Picture { cells, plane: 1, shading }).unwrap();
            let image = device.render(picture).unwrap().wait().unwrap();
            assert_eq!((image.width, image.height), (3, 2));
            assert_eq!(image.pixels, expected.map(|[r, g, b]| [r, g, b, 255]).concat());
        }
    }
}

#[test]
fn pictures_of_large_grids_are_averaged_down() {
    let grid = grid_of(&[4096, 4], 0);
    let stripes: Vec<f64> = (0..grid.cell_count()).map(|i| (i % 2) as f64).collect();
    for mut device in every_device(&grid) {
        let cells = upload(&mut *device, std::slice::from_ref(&stripes));
        let shading = Shading::Map { range: [0.0, 1.0], colours: vec![[0; 3], [7; 3], [255; 3]] };
        let picture = device.compile_picture(&Picture { cells, plane: 0, shading }).unwrap();
        let image = device.render(picture).unwrap().wait().unwrap();
        assert_eq!((image.width, image.height, image.pixels), (2048, 2, [7, 7, 7, 255].repeat(4096)));
    }
}
