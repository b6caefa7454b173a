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

/// A file or a folder for work in progress. Whatever has not been moved away goes when this is dropped.
pub struct Unfinished(pub PathBuf);

impl Drop for Unfinished {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.0).or_else(|_| fs::remove_dir_all(&self.0));
    }
}
