//! Does the engine's work on another thread, while Python's own looks after Ctrl-C, the log and the progress.

use std::io::{self, Write};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, Once, PoisonError};
use std::time::Duration;

use pyo3::prelude::*;
use tracing_subscriber::EnvFilter;

use crate::config::Config;
use crate::error::{Error, Result};
use crate::library::on_large_stack;
use crate::run::Progress;
use crate::simulation::Simulation;

const BETWEEN_LOOKS: Duration = Duration::from_millis(100);

/// The lines of the engine's log that Python has not seen yet.
static LOG: Mutex<Vec<String>> = Mutex::new(Vec::new());

struct ToLog;

impl Write for ToLog {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        LOG.lock().unwrap_or_else(PoisonError::into_inner).push(String::from_utf8_lossy(line).into_owned());
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn pass_log_on(py: Python) -> PyResult<()> {
    let lines = std::mem::take(&mut *LOG.lock().unwrap_or_else(PoisonError::into_inner));
    lines.iter().filter_map(|line| line.trim().split_once(' ')).try_for_each(|(level, message)| {
        let logger = py.import("logging")?.call_method1("getLogger", ("spinodal",))?;
        logger.call_method1(if level == "INFO" { "info" } else { "warning" }, (message,)).map(drop)
    })
}

/// What the two threads share.
#[derive(Clone, Default)]
pub struct Watch {
    pub is_stopped: Arc<AtomicBool>,
    /// The time that the work has reached, and the one that it goes to.
    times: Arc<Mutex<Option<[f64; 2]>>>,
}

impl Watch {
    pub fn note(&self, time: f64, end: f64) {
        *self.times.lock().unwrap_or_else(PoisonError::into_inner) = Some([time, end]);
    }

    fn look(&self, py: Python, progress: Option<&Py<PyAny>>) -> PyResult<()> {
        py.check_signals()?;
        pass_log_on(py)?;
        let times = *self.times.lock().unwrap_or_else(PoisonError::into_inner);
        progress
            .zip(times)
            .map_or(Ok(()), |(progress, [time, end])| progress.call1(py, (time, end)).map(drop))
    }
}

impl Progress for Watch {
    fn begin(&mut self, _: &Config, simulation: &Simulation) {
        self.step_taken(simulation);
    }

    fn step_taken(&mut self, simulation: &Simulation) {
        self.note(simulation.time, simulation.problem().time.end);
    }
}

/// An exception in Python, such as that of Ctrl-C, asks the work to stop. It is raised once the work has ended.
pub fn watched<T: Send>(
    py: Python,
    progress: Option<Py<PyAny>>,
    work: impl FnOnce(&Watch) -> Result<T> + Send,
) -> PyResult<T> {
    static LOGGING: Once = Once::new();
    LOGGING.call_once(|| {
        let subscriber = tracing_subscriber::fmt().with_env_filter(EnvFilter::new("spinodal=info"));
        _ = subscriber.with_writer(|| ToLog).without_time().with_target(false).try_init();
    });
    let (watch, mut raised) = (Watch::default(), None);
    let outcome = py.detach(|| {
        std::thread::scope(|scope| {
            let ((done, awaited), watch) = (channel(), &watch);
            scope.spawn(move || done.send(on_large_stack(|| work(watch))).is_ok());
            loop {
                match awaited.recv_timeout(BETWEEN_LOOKS) {
                    Err(RecvTimeoutError::Timeout) if raised.is_none() => {
                        raised = Python::attach(|py| watch.look(py, progress.as_ref())).err();
                        watch.is_stopped.store(raised.is_some(), SeqCst);
                    }
                    Err(RecvTimeoutError::Timeout) => {}
                    ended => {
                        break ended.unwrap_or_else(|_| Err(Error::run("the work was lost", "report this")));
                    }
                }
            }
        })
    });
    // Python's exception goes first, but the user must still learn how the work ended.
    if let (Some(_), Err(error)) = (&raised, &outcome) {
        tracing::warn!("{error}");
    }
    pass_log_on(py)?;
    raised.map_or_else(|| Ok(outcome?), Err)
}
