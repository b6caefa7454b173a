//! `spinodal._engine`, the extension module of the Python package.
//!
//! The module is private, and passes only plain values: configs as JSON, and fields as bytes. The package in
//! `python/spinodal` wraps it in the API that users see, and its `_engine.pyi` must list what is defined
//! here.

mod logging;
mod runs;
mod simulation;
mod worker;

use std::ffi::OsString;
use std::path::PathBuf;

use pyo3::create_exception;
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyByteArray;

use crate::cli::phases::fitted_system;
use crate::config::{Document, PRESETS};
use crate::error::{Error, Result};
use crate::library::on_large_stack;
use crate::thermodynamics::Thermodynamics;

create_exception!(spinodal, InputError, PyValueError, "A config or an argument is at fault.");
create_exception!(spinodal, RunError, PyRuntimeError, "A run cannot go on, or the machine is at fault.");
create_exception!(spinodal, Stopped, RunError, "A run has reached its wall-time limit, and can be resumed.");

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        match error {
            Error::Input(_) => InputError::new_err(error.to_string()),
            Error::Interrupted { .. } => Stopped::new_err(error.to_string()),
            _ => RunError::new_err(error.to_string()),
        }
    }
}

/// Where a config comes from. Python passes the tuple `(text, path, overrides)`, in which the path of a file
/// or the name of a preset counts only if the text is `None`.
#[derive(FromPyObject)]
struct Source(Option<String>, PathBuf, Vec<String>);

impl Source {
    fn document(&self) -> Result<Document> {
        let Self(text, path, overrides) = self;
        let Some(text) = text else { return Document::load(path, overrides) };
        let mut document = Document::parse("config", text)?;
        for assignment in overrides {
            document.set(assignment)?;
        }
        Ok(document)
    }
}

/// Copies values into a `bytearray`, as f64 in the machine's byte order.
fn to_byte_array<'py>(py: Python<'py>, values: &[f64]) -> Bound<'py, PyByteArray> {
    PyByteArray::new(py, bytemuck::cast_slice(values))
}

/// Runs the `spinodal` command, and returns its exit status.
#[pyfunction]
fn command(py: Python, arguments: Vec<OsString>) -> u8 {
    py.detach(|| crate::cli::run_to_exit_status(arguments))
}

/// The names of the built-in configs.
#[pyfunction]
fn presets() -> Vec<&'static str> {
    PRESETS.iter().map(|preset| preset.name).collect()
}

/// A config as plain JSON, with no comments, and with its defaults left open.
#[pyfunction]
fn load(source: Source) -> PyResult<String> {
    Ok(source.document()?.value().to_string())
}

/// What `spinodal phases --json` prints.
#[pyfunction]
fn phases(py: Python, source: Source) -> PyResult<String> {
    let find = || {
        let document = source.document()?;
        Thermodynamics::of(&fitted_system(&document)?).map_err(|error| document.locate(error))
    };
    Ok(serde_json::json!(py.detach(|| on_large_stack(find))?).to_string())
}

#[pymodule]
fn _engine(module: &Bound<PyModule>) -> PyResult<()> {
    let py = module.py();
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add("InputError", py.get_type::<InputError>())?;
    module.add("RunError", py.get_type::<RunError>())?;
    module.add("Stopped", py.get_type::<Stopped>())?;
    module.add_class::<simulation::Engine>()?;
    module.add_class::<runs::Stored>()?;
    module.add_function(wrap_pyfunction!(command, module)?)?;
    module.add_function(wrap_pyfunction!(presets, module)?)?;
    module.add_function(wrap_pyfunction!(phases, module)?)?;
    module.add_function(wrap_pyfunction!(load, module)?)?;
    module.add_function(wrap_pyfunction!(runs::start, module)?)?;
    module.add_function(wrap_pyfunction!(runs::resume, module)?)
}
