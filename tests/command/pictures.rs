//! Views, `render` and `movie`.

use std::fs::{self, File};
use std::io::BufReader;
use std::path::Path;
use std::process::Command;

use assert_cmd::cargo::cargo_bin_cmd;
use serde_json::Value;

use crate::workspace::*;

/// Odd sides, in two views.
const VIEWS: &str =
    r#"output.frames={"count": 5, "size": [45, 31], "views": {"main": {}, "hot": {"colours": "magma"}}}"#;
const AWKWARD: &str = if cfg!(windows) { "-a 'b' %d 100%" } else { "-a 'b' \"c\" %d 100% http:x" };

fn with_run(overrides: &[&str]) -> Workspace {
    let workspace = Workspace::with(SMALL);
    workspace.run(0, "cpu", &[&[VIEWS], overrides].concat());
    workspace
}

fn contents(workspace: &Workspace, folder: &str) -> Vec<Vec<u8>> {
    workspace
        .names_in(folder)
        .iter()
        .map(|name| fs::read(workspace.path(folder).join(name)).unwrap())
        .collect()
}

/// What ffprobe says of a movie's stream.
fn probe(path: &Path) -> Value {
    let mut command = Command::new("ffprobe");
    command.args("-v error -count_frames -show_streams -of json".split(' ')).arg(path.file_name().unwrap());
    let output = command.current_dir(path.parent().unwrap()).output();
    let (text, _) = texts(0, output.expect("no ffprobe: scripts/test installs ffmpeg"));
    serde_json::from_str::<Value>(&text).unwrap()["streams"][0].take()
}

#[test]
fn render_repeats_a_runs_frames_from_either_kind_of_snapshot() {
    for (device, format) in DEVICES.into_iter().zip(["vti", "npy"]) {
        let workspace = Workspace::with(SMALL);
        let fields = format!(r#"output.fields={{"count": 5, "format": "{format}"}}"#);
        let labels = ["output.frames.size=150", "output.frames.time_label=true"];
        workspace.run(0, device, &[VIEWS, &fields, labels[0], labels[1]]);
        let (printed, _) = workspace.expect(0, &["render", "out", "--device", device]);
        assert_eq!(Path::new(printed.trim()), Path::new("out/render"));
        for folder in ["frames", "frames-hot"] {
            let redrawn = contents(&workspace, &format!("out/render/{folder}"));
            assert!(redrawn.len() == 5 && redrawn == contents(&workspace, &format!("out/{folder}")));
        }
        assert!(contents(&workspace, "out/frames") != contents(&workspace, "out/frames-hot"));
    }
}

#[test]
fn render_replaces_a_runs_frames_only_by_force_and_only_once_it_has_new_ones() {
    let workspace = with_run(&["output.fields.count=2"]);
    let render = |status, flags: &[&str]| {
        let usual = ["render", "out", "--device", "cpu", "--set", "output.frames.size=12"];
        workspace.expect(status, &[&usual, flags].concat()).1
    };
    fs::write(workspace.path("out/frames/best.png"), "mine").unwrap();
    let before = contents(&workspace, "out/frames");
    for flags in [&[][..], &[], &["--out", "elsewhere"]] {
        render(0, flags);
    }
    assert!(render(2, &["--out", "elsewhere"]).contains("holds frames"));
    assert!(render(2, &["--out", "out/../out"]).contains("--force"));
    assert!(render(2, &["--set", "grid.cells=[8, 8]"]).contains("output.frames"));

    let (path, snapshot) =
        (workspace.path("out/fields/c_000001.npy"), contents(&workspace, "out/fields").remove(1));
    fs::write(&path, &snapshot[..200]).unwrap();
    assert!(render(2, &["--out", "out", "--force"]).contains("c_000001.npy"));
    assert!(contents(&workspace, "out/frames") == before && !workspace.path("out/frames.part").exists());

    fs::write(&path, snapshot).unwrap();
    render(0, &["--out", "out", "--force", "--set", "output.frames.views.hot=false"]);
    assert!(workspace.names_in("out/frames-hot").is_empty());
    assert_eq!(workspace.names_in("out/frames"), ["000000.png", "000001.png", "best.png"]);
    assert_eq!(image::image_dimensions(workspace.path("out/frames/000001.png")).unwrap(), (12, 8));
    assert_eq!(fs::read_to_string(workspace.path("out/frames.csv")).unwrap().lines().count(), 3);
}

#[test]
fn render_falls_back_on_the_final_state_even_of_a_run_without_frames_or_ranges() {
    let workspace = with_run(&["output.frames=false"]);
    let mut record = workspace.record();
    record.as_object_mut().unwrap().remove("ranges").unwrap();
    fs::write(workspace.path("out/run.json"), record.to_string()).unwrap();
    workspace.expect(
        0,
        &["render", "out", "--device", "cpu", "--set", r#"output.frames.colours=["black", "white"]"#],
    );
    assert_eq!(workspace.names_in("out/render/frames"), ["000000.png"]);
    let frame = image::open(workspace.path("out/render/frames/000000.png")).unwrap().into_luma8();
    assert_eq!(frame.dimensions(), (800, 533));
    // The ends of the range are rounded by up to 2%.
    assert!(frame.iter().min() <= Some(&5) && frame.iter().max() >= Some(&250));

    fs::remove_dir_all(workspace.path("out/final")).unwrap();
    assert!(workspace.expect(2, &["render", "out"]).1.contains("output.fields"));
}

#[test]
fn ffprobe_reads_every_format_from_a_folder_with_an_awkward_name() {
    let workspace = with_run(&[]);
    fs::rename(workspace.path("out"), workspace.path(AWKWARD)).unwrap();
    for (format, codec, width) in
        [("mp4", "h264", 46), ("webm", "vp9", 46), ("gif", "gif", 45), ("png", "apng", 45)]
    {
        let (printed, _) = workspace.expect(0, &["movie", "--format", format, "--fps", "10", "--", AWKWARD]);
        assert_eq!(Path::new(printed.trim()), Path::new(AWKWARD).join(format!("movie.{format}")));
        let stream = probe(&workspace.path(printed.trim()));
        assert_eq!(
            [&stream["codec_name"], &stream["nb_read_frames"], &stream["r_frame_rate"]],
            [codec, "5", "10/1"]
        );
        assert_eq!([&stream["width"], &stream["height"]], [width, width - 14]);
        assert!(width == 45 || stream["pix_fmt"] == "yuv420p");
    }
}

#[test]
fn a_movie_shows_the_frames_of_its_view_in_their_colours() {
    let workspace =
        with_run(&["initial.c=0.5 + 0.4*sin(pi*x/12)*cos(pi*y/8)", "output.frames.size=[201, 134]"]);
    // As after a resume with another size.
    image::RgbImage::new(7, 7).save(workspace.path("out/frames/000004.png")).unwrap();
    for (view, folder) in [("main", "frames"), ("hot", "frames-hot")] {
        workspace.expect(0, &["movie", "out", "--view", view, "--out", "talk/a.mp4", "--force"]);
        let mut decode = Command::new("ffmpeg");
        decode
            .args("-v error -i talk/a.mp4 -f rawvideo -pix_fmt rgb24 -".split(' '))
            .current_dir(workspace.path(""));
        let shown = decode.output().unwrap().stdout;
        assert_eq!(shown.len(), 5 * 3 * 202 * 134);
        let frame = image::open(workspace.path(&format!("out/{folder}/000000.png"))).unwrap().into_rgb8();
        let pairs = frame.chunks(3 * 201).zip(shown.chunks(3 * 202)).flat_map(|(a, b)| a.iter().zip(b));
        let error = pairs.map(|(a, b)| f64::from(a.abs_diff(*b))).sum::<f64>() / frame.len() as f64;
        assert!(error < 3.0, "{error}");
    }
}

#[test]
fn without_ffmpeg_the_movie_is_a_gif_and_says_why() {
    let workspace = with_run(&[]);
    for (flags, file) in [(&[][..], "out/movie.gif"), (&["--out", "a.mp4"], "a.gif")] {
        let mut command = cargo_bin_cmd!("spinodal");
        command
            .current_dir(workspace.path(""))
            .env("PATH", "")
            .args(["movie", "out", "--fps", "30"])
            .args(flags);
        let (printed, log) = texts(0, command.output().unwrap());
        assert!(
            Path::new(printed.trim()) == Path::new(file) && log.contains("ffmpeg is not on the PATH"),
            "{log}"
        );
        let frames = gif::Decoder::new(BufReader::new(File::open(workspace.path(file)).unwrap())).unwrap();
        assert_eq!(frames.into_iter().map(|frame| frame.unwrap().delay).collect::<Vec<_>>(), [3, 4, 3, 3, 4]);
    }
}

#[test]
fn a_movie_that_cannot_be_made_says_why_and_harms_no_file() {
    let workspace = with_run(&[]);
    fs::write(workspace.path("out/movie.mp4"), "old").unwrap();
    fs::write(workspace.path("out/frames/000003.png"), "damaged").unwrap();
    let before = workspace.names_in("out");
    for (arguments, words) in [
        (&["out"][..], "000003.png"),
        (&["out", "--view", "hto"], "did you mean `hot`"),
        (&["out", "--fps", "0"], "--fps"),
        (&["out", "--out", "out/movie.mp4"], "--force"),
        (&["out", "--out", "a.avi"], ".webm"),
        (&["out", "--out", "a.gif", "--format", "mp4"], "--format"),
        (&["out/final"], "no frames"),
        (&["nowhere"], "no such folder"),
    ] {
        let (_, message) = workspace.expect(2, &[&["movie"], arguments].concat());
        assert!(message.contains(words), "{message}");
    }
    assert_eq!(
        (workspace.names_in("out"), fs::read(workspace.path("out/movie.mp4")).unwrap()),
        (before, b"old".into())
    );
}
