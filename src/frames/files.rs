//! The names of frames on disk.

use std::fs;
use std::path::{Path, PathBuf};

pub const MAIN_FOLDER: &str = "frames";

/// The folder of any view but the first.
pub fn folder_named(view: &str) -> PathBuf {
    format!("{MAIN_FOLDER}-{view}").into()
}

pub fn frame_path(folder: &Path, index: usize) -> PathBuf {
    folder.join(format!("{index:06}.png"))
}

/// The frames in a folder, in order.
pub fn frames_in(folder: &Path) -> Vec<PathBuf> {
    let numbered = |entry: fs::DirEntry| {
        let index = entry.file_name().to_str()?.strip_suffix(".png")?.parse().ok()?;
        (entry.path() == frame_path(folder, index)).then(|| (index, entry.path()))
    };
    let mut frames: Vec<_> =
        fs::read_dir(folder).into_iter().flatten().flatten().filter_map(numbered).collect();
    frames.sort();
    frames.into_iter().map(|(_, path)| path).collect()
}

/// The names of the views after the first that have frames in a folder.
pub fn views_in(folder: &Path) -> Vec<String> {
    let name = |entry: fs::DirEntry| {
        let name = entry.file_name().to_str()?.strip_prefix(MAIN_FOLDER)?.strip_prefix('-')?.to_owned();
        (!frames_in(&entry.path()).is_empty()).then_some(name)
    };
    fs::read_dir(folder).into_iter().flatten().flatten().filter_map(name).collect()
}
