//! MP4 and WebM files, through ffmpeg. Frames go down a pipe, so that it never reads a name as a pattern.

use std::ffi::OsString;
use std::io::{ErrorKind, Write};
use std::path::Path;
use std::process::{ChildStdin, Command, Stdio};

use super::{Format, Reel};
use crate::error::{Error, Result};

const PROGRAM: &str = "ffmpeg";
/// Browsers and slides need 4:2:0 colour, and so even sides. The tags stop players from guessing the colours.
const COLOURS: &str = "-vf scale=out_color_matrix=bt709:out_range=tv:flags=accurate_rnd,format=yuv420p \
                       -colorspace bt709 -color_primaries bt709 -color_trc iec61966-2-1 -color_range tv";

#[derive(Clone, Copy)]
pub struct Encoder {
    pub format: Format,
    name: &'static str,
    options: &'static str,
}

/// The best first. Some builds of ffmpeg leave out libx264, for its licence.
const ENCODERS: [Encoder; 3] = [
    Encoder { format: Format::Mp4, name: "libx264", options: "-crf 18 -movflags +faststart" },
    Encoder { format: Format::Webm, name: "libvpx-vp9", options: "-crf 24 -b:v 0 -cpu-used 3 -row-mt 1" },
    Encoder { format: Format::Mp4, name: "libopenh264", options: "-b:v 16M -movflags +faststart" },
];

impl Encoder {
    /// Otherwise says why there is none.
    pub fn find(wanted: Option<Format>) -> Result<Self, String> {
        let listing = match Command::new(PROGRAM).args(["-hide_banner", "-encoders"]).output() {
            Ok(output) if output.status.success() => String::from_utf8_lossy(&output.stdout).into_owned(),
            Ok(output) => return Err(format!("{PROGRAM} does not work ({})", output.status)),
            Err(error) if error.kind() == ErrorKind::NotFound => {
                return Err(format!("{PROGRAM} is not on the PATH"));
            }
            Err(error) => return Err(format!("{PROGRAM} does not start ({error})")),
        };
        let mut suitable =
            ENCODERS.into_iter().filter(|encoder| wanted.is_none_or(|format| format == encoder.format));
        let names: Vec<&str> = suitable.clone().map(|encoder| encoder.name).collect();
        suitable
            .find(|encoder| listing.split_whitespace().any(|word| word == encoder.name))
            .ok_or_else(|| format!("this {PROGRAM} was built without {}", names.join(" or ")))
    }

    pub fn write(self, reel: &Reel, path: &Path) -> Result<()> {
        let failure = |cause: String| {
            Error::run(format!("{PROGRAM} failed: {cause}"), "check the free space, or try another --format")
        };
        let ([width, height], fps) = (reel.size.map(|side| side.next_multiple_of(2)), reel.fps);
        let arguments = format!(
            "-v error -y -f rawvideo -pixel_format rgb24 -video_size {width}x{height} -framerate {fps} -i pipe:0 \
             {COLOURS} -c:v {} {} -f {}",
            self.name,
            self.options,
            self.format.extension()
        );
        // The prefix keeps the name from passing for an option or a protocol.
        let target: OsString = ["file:".as_ref(), path.as_os_str()].into_iter().collect();
        let mut command = Command::new(PROGRAM);
        command.args(arguments.split_whitespace()).arg(target);
        let child = command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::piped()).spawn();
        let mut child = child.map_err(|error| failure(error.to_string()))?;
        let pipe = child.stdin.take();
        // Its messages are read meanwhile, so that neither pipe can fill up and stop both programs.
        let (output, fed) = std::thread::scope(|scope| {
            let feeder = scope.spawn(|| pipe.map_or(Ok(false), |pipe| feed(reel, pipe)));
            (child.wait_with_output(), feeder.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
        });
        let output = output.map_err(|error| failure(error.to_string()))?;
        match fed? && output.status.success() {
            true => Ok(()),
            false => Err(failure(format!(
                "{} ({})",
                String::from_utf8_lossy(&output.stderr).trim(),
                output.status
            ))),
        }
    }
}

/// Repeats the last column or row of an odd side. Returns whether all frames were taken.
fn feed(reel: &Reel, mut pipe: ChildStdin) -> Result<bool> {
    let [width, height] = reel.size;
    for canvas in reel.frames() {
        let (canvas, mut even) = (canvas?, Vec::new());
        for y in (0..height).chain((height % 2 == 1).then_some(height - 1)) {
            let row = &canvas.0.as_raw()[3 * width * y..][..3 * width];
            even.extend_from_slice(row);
            even.extend_from_slice(&row[3 * (width - width % 2)..]);
        }
        if pipe.write_all(&even).is_err() {
            return Ok(false);
        }
    }
    Ok(true)
}
