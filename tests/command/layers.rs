//! Imports point one way.

use std::fs;
use std::path::{Path, PathBuf};

/// Each may use only those before it.
const LAYERS: &str = "error panics ranks retry expr grid input seeds device domain solvers keys models system thermodynamics \
                      discretisation flow time problem initial refinement simulation diagnostics config preflight output frames report run library cli python";

fn sources(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        _ if path.file_stem().is_some_and(|stem| stem == "tests") => Vec::new(),
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => Vec::from_iter(Some(path.with_extension("rs")).filter(|file| file.is_file())),
    }
}

#[test]
fn no_layer_uses_one_above_it() {
    let layers: Vec<&str> = LAYERS.split_whitespace().collect();
    for (height, layer) in layers.iter().enumerate() {
        let files = sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(layer));
        assert!(!files.is_empty(), "{layer}");
        for file in files {
            let text = fs::read_to_string(&file).unwrap();
            let product = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
            let above =
                layers[height + 1..].iter().find(|above| product.contains(&format!("crate::{above}::")));
            assert_eq!(above, None, "{}", file.display());
        }
    }
}
