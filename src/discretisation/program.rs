//! The work of one step as plain data: stages of launches and solves.

use std::time::Instant;

use crate::device::{Device, KernelId, PassTime, Pending};
use crate::error::Result;
use crate::solvers::{Iterations, Task};

/// The ways in which a program can be run.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum StepKind {
    /// A flow moves, and the unknowns' own dynamics rest. Such a step finds the flow's first velocity or pressure.
    Trial,
    /// Another step of the same batch follows.
    WithinBatch,
    /// The run may be saved or shown after this step.
    #[default]
    EndOfBatch,
    /// The same, and the host also reads the step's norms.
    Measured,
}

/// The steps in which a stage runs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum Occasion {
    Always,
    #[default]
    UnlessTrial,
    WithinBatch,
    /// Whether or not the step is measured.
    EndOfBatch,
}

impl Occasion {
    fn includes(self, kind: StepKind) -> bool {
        match self {
            Self::Always => true,
            Self::UnlessTrial => kind != StepKind::Trial,
            Self::WithinBatch => kind == StepKind::WithinBatch,
            Self::EndOfBatch => matches!(kind, StepKind::EndOfBatch | StepKind::Measured),
        }
    }
}

/// What the tasks of one stage have in common.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub struct Setting {
    /// Stages with a name are timed as a whole, solvers included. In the others, each kernel is timed.
    pub name: Option<&'static str>,
    /// The time that the tasks see, as a share of the step.
    pub node: f64,
    pub occasion: Occasion,
}

struct Stage {
    setting: Setting,
    tasks: Vec<Task>,
    /// The kernel that sums the step's norms. It runs after the tasks.
    norms: Option<KernelId>,
}

#[derive(Default)]
pub struct StepProgram {
    stages: Vec<Stage>,
    /// How often it evaluates the rate, apart from the iterations of Newton's method.
    pub evaluations: usize,
    /// That of the tasks which are pushed next.
    pub setting: Setting,
}

impl StepProgram {
    fn open_stage(&mut self) -> &mut Stage {
        let setting = self.setting;
        if !self.stages.last().is_some_and(|last| last.setting == setting && last.norms.is_none()) {
            self.stages.push(Stage { setting, tasks: Vec::new(), norms: None });
        }
        self.stages.last_mut().expect("a stage has just been opened")
    }

    pub fn push(&mut self, tasks: impl IntoIterator<Item = Task>) {
        self.open_stage().tasks.extend(tasks);
    }

    /// Adds the kernel whose sums a measured step returns.
    pub fn push_norms(&mut self, kernel: KernelId) {
        self.open_stage().norms = Some(kernel);
    }

    /// The tasks of all stages, in their order.
    pub(super) fn into_tasks(self) -> Vec<Task> {
        self.stages.into_iter().flat_map(|stage| stage.tasks).collect()
    }

    /// Whether a step can fail because a solve does not converge.
    pub fn has_solves(&self) -> bool {
        self.stages.iter().flat_map(|stage| &stage.tasks).any(Task::can_fail)
    }

    /// `scalars` gives the step's scalars at a share of it. Returns the sums of the norms, if the step is measured.
    pub fn run(
        &self,
        device: &mut dyn Device,
        kind: StepKind,
        scalars: impl Fn(f64) -> Vec<f64>,
        work: &mut Iterations,
    ) -> Result<Option<Pending<Vec<f64>>>> {
        work.rates += self.evaluations;
        let stages: Vec<&Stage> =
            self.stages.iter().filter(|stage| stage.setting.occasion.includes(kind)).collect();
        let mut sums = None;
        // Solves may run ahead of the host from one stage into the next, so stages that see one time run together.
        for together in stages.chunk_by(|a, b| a.setting.node == b.setting.node && a.norms.is_none()) {
            let scalars = scalars(together[0].setting.node);
            let tasks: Vec<&Task> = together.iter().flat_map(|stage| &stage.tasks).collect();
            Task::run_ahead(&tasks, device, &scalars, work)?;
            match together[together.len() - 1].norms {
                Some(kernel) if kind == StepKind::Measured => sums = Some(device.reduce(kernel, &scalars)?),
                Some(kernel) => device.launch(kernel, &scalars)?,
                None => {}
            }
        }
        Ok(sums)
    }

    /// Runs a step within a batch, and times its parts.
    pub fn profile(
        &self,
        device: &mut dyn Device,
        scalars: impl Fn(f64) -> Vec<f64>,
    ) -> Result<Vec<PassTime>> {
        let stages: Vec<&Stage> = self
            .stages
            .iter()
            .filter(|stage| stage.setting.occasion.includes(StepKind::WithinBatch))
            .collect();
        let mut times = Vec::new();
        for namesakes in stages.chunk_by(|a, b| a.setting.name == b.setting.name) {
            device.finish()?;
            let start = Instant::now();
            let bytes_before = device.counters().bytes;
            for Stage { setting, tasks, .. } in namesakes {
                let scalars = scalars(setting.node);
                for task in tasks {
                    match task {
                        Task::Launch(kernel) if setting.name.is_none() => {
                            times.extend(device.profile(*kernel, &scalars)?);
                        }
                        _ => task.run(device, &scalars, &mut Iterations::default())?,
                    }
                }
            }
            if let Some(name) = namesakes[0].setting.name {
                device.finish()?;
                let bytes = device.counters().bytes - bytes_before;
                times.push(PassTime { name: name.to_owned(), seconds: start.elapsed().as_secs_f64(), bytes });
            }
        }
        Ok(times)
    }
}
