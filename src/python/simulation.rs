//! A simulation, for `spinodal.Simulation`.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Mutex, PoisonError};

use pyo3::prelude::*;
use pyo3::types::PyByteArray;

use super::watching::watched;
use super::{Source, as_bytes};
use crate::diagnostics::Measurement;
use crate::grid::Grid;
use crate::library::{self, Setup, Simulation};

/// The cells, the size and the origin along each axis.
pub type Axes = Vec<(usize, f64, f64)>;

pub fn axes_of(grid: &Grid) -> Axes {
    grid.present_axes().iter().map(|axis| (axis.cells, axis.size, axis.origin)).collect()
}

/// Python may hand it to any thread, though only one at a time can use it.
#[pyclass(module = "spinodal._engine")]
pub struct Engine(Mutex<Simulation>);

impl Engine {
    fn inner(&mut self) -> &mut Simulation {
        self.0.get_mut().unwrap_or_else(PoisonError::into_inner)
    }

    fn work<T: Send>(
        &mut self,
        py: Python,
        work: impl FnOnce(&mut Simulation) -> Result<T, library::Error> + Send,
    ) -> PyResult<T> {
        let simulation = self.inner();
        watched(py, None, |_| work(simulation).map_err(|error| error.0))
    }
}

#[pymethods]
impl Engine {
    #[new]
    fn new(py: Python, source: Source, device: &str) -> PyResult<Self> {
        let build = || Setup::new(source.document())?.device(device).build();
        watched(py, None, |_| build().map_err(|error| error.0)).map(|built| Self(Mutex::new(built)))
    }

    /// The resolved config, the device, the fields, the axes, and the end.
    fn describe(&mut self) -> (String, String, Vec<String>, Axes, f64) {
        let simulation = self.inner();
        let (config, device) = (&simulation.config, simulation.device().to_owned());
        (config.resolved.to_string(), device, config.field_names(), axes_of(&config.grid), config.time.end)
    }

    fn time(&mut self) -> f64 {
        self.inner().time()
    }

    fn step(&mut self, py: Python) -> PyResult<()> {
        self.work(py, Simulation::step)
    }

    fn advance_to(&mut self, py: Python, time: f64, progress: Option<Py<PyAny>>) -> PyResult<()> {
        let simulation = self.inner();
        watched(py, progress, |watch| {
            let goes_on = |now| {
                watch.note(now, time);
                !watch.is_stopped.load(SeqCst)
            };
            simulation.advance_while(time, goes_on).map_err(|error| error.0)
        })
    }

    /// The cells of a row of diagnostics.csv, each with its column.
    fn measure(&mut self, py: Python) -> PyResult<Vec<(String, String)>> {
        self.work(py, |simulation| {
            let row = simulation.measure()?.row();
            Ok(Measurement::columns(&simulation.config, &simulation.config.analysis)
                .into_iter()
                .zip(row)
                .collect())
        })
    }

    fn field<'py>(&mut self, py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyByteArray>> {
        self.work(py, |simulation| simulation.field(name)).map(|values| as_bytes(py, &values))
    }

    fn set_fields(&mut self, py: Python, fields: Vec<(String, Bound<pyo3::types::PyBytes>)>) -> PyResult<()> {
        let numbers = |bytes: &[u8]| bytes.as_chunks().0.iter().copied().map(f64::from_ne_bytes).collect();
        let values: Vec<Vec<f64>> = fields.iter().map(|(_, bytes)| numbers(bytes.as_bytes())).collect();
        let given = Vec::from_iter(fields.iter().zip(&values).map(|((name, _), own)| (&name[..], &own[..])));
        self.work(py, |simulation| simulation.set_fields(&given))
    }

    fn picture(&mut self, py: Python) -> PyResult<Vec<u8>> {
        self.work(py, Simulation::picture)
    }
}
