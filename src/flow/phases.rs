//! Carries the model's unknowns with the flow, before and after the scheme has stepped their own dynamics.
//!
//! All that moves a conserved unknown goes through the faces, so that solutes and momentum can follow the very same
//! transport. Huang, Lin and Ardekani (2021), section 2.3, call that consistency.

use super::planner::{IMPLICITNESS, Planner, extrapolated};
use super::transport::{transport_of, weno};
use crate::device::scalars::IS_TRIAL;
use crate::discretisation::{Occasion, Update, Vector, kernel};
use crate::error::Result;
use crate::expr::{Expr, moved};

impl Planner<'_> {
    /// The stage before the scheme's. It takes the state on to the middle of the step, and finds what the velocity carries
    /// through each face from there. Returns what that adds to each unknown.
    pub fn advect(&mut self) -> Result<Vec<Expr>> {
        self.stage("phases");
        self.extrapolate()?;
        let transports = (0..self.mesh.unknowns()).flat_map(|i| self.advected(i)).collect();
        self.launch(kernel("advect").store(self.transports, transports))?;
        self.planning.program.setting.occasion = Occasion::UnlessTrial;
        Ok(self.gains())
    }

    fn extrapolate(&mut self) -> Result<()> {
        let flow = self.mesh.flow;
        let onwards = |i: usize| {
            self.now.all.load(i) + self.within_domain(i, 0.5 * extrapolated(self.change.all.load(i)))
        };
        let mut values: Vec<Expr> = (0..self.now.all.components).map(onwards).collect();
        if flow.fluids.is_none() {
            values.splice(values.len() - self.now.velocity.components.., self.mesh.sampled(&flow.velocity));
        }
        self.launch(kernel("extrapolate").store(self.middle.all, values))?;
        if self.mesh.deflects() { self.deflect(self.middle.velocity) } else { Ok(()) }
    }

    /// What the velocity carries of an unknown through each face.
    fn advected(&self, unknown: usize) -> Vec<Expr> {
        let mesh = self.mesh;
        let through = |(face, volume): (_, Expr)| {
            let entering = mesh.upwind(&Expr::field(unknown), |expr| self.now.read(expr), face, &volume);
            mesh.unless_open(face, &volume * entering, || {
                &volume * weno(&self.middle.unknowns.load(unknown), face.axis, &volume, &mesh.clearance(face))
            })
        };
        mesh.faces().into_iter().zip(self.volumes()).map(through).collect()
    }

    /// What the stored transports add to each unknown.
    fn gains(&self) -> Vec<Expr> {
        let mesh = self.mesh;
        (0..mesh.unknowns())
            .map(|i| -mesh.net(&self.transports_of(i).loads()) / mesh.domain.radius())
            .collect()
    }

    /// The stage after the scheme's. It joins the scheme's `update` to the advection, limits the sum, and moves the unknowns.
    pub(super) fn advance_phases(&mut self, update: &Update) -> Result<()> {
        self.stage("phases");
        // A trial step skips the scheme, whose arrays then hold anything.
        let unless_trial = |vector: &Vector| vector.map(|_, entry| Expr::from(IS_TRIAL).select(0.0, entry));
        let (change, history) = (unless_trial(&update.change), unless_trial(&update.history));
        if self.arrays.tracks_transports {
            self.add_transports(&change, &history)?;
        }

        let changes = moved(&self.gains(), 1.0, &change.values);
        let new = moved(&self.now.unknowns.loads(), 1.0, &changes);
        // The forces are taken at the middle of the step, which is now known better than by extrapolation. What
        // extrapolation missed counts with the weight of the other stiff terms, which is above ½ to damp capillary waves.
        let corrected = |i: usize| {
            self.middle.unknowns.load(i)
                + IMPLICITNESS * (&changes[i] - extrapolated(self.change.unknowns.load(i)))
        };
        let mut advance = kernel("advance")
            .store(self.middle.unknowns, (0..changes.len()).map(corrected).collect())
            .store(self.change.unknowns, changes)
            .store(self.now.unknowns, new);
        for (slot, value) in
            self.arrays.history.slots().zip(history.values).filter(|(_, value)| !value.is_zero())
        {
            advance = advance.store_at(slot, value);
        }
        if let Some(fluids) = &self.mesh.flow.fluids {
            let masses = self.transports_with(&self.mesh.flow.mixed(fluids.densities.iter().copied()));
            advance = advance.store(self.mass, masses);
        }
        self.launch(advance)
    }

    /// Adds the transports of the scheme's `change` to those of the advection, and limits them. It also stores the
    /// transports of the `history`.
    ///
    /// The history keeps what the limiter cuts. The next step will ask for that transport again, and would otherwise take
    /// it for an error. Only under a logarithm does the cut come off, since extrapolation must stay in its domain.
    fn add_transports(&mut self, change: &Vector, history: &Vector) -> Result<()> {
        let with_own = |(i, own): (usize, &Vec<Expr>)| {
            let mut transports = self.transports_of(i).loads();
            transports.iter_mut().zip(own).for_each(|(transport, own)| *transport = &*transport + own);
            transports
        };
        let free: Vec<Vec<Expr>> = change.transports.iter().enumerate().map(with_own).collect();
        let limited = self.limited(free.clone())?;
        let mut transport = kernel("transport").store(self.transports, limited.concat());
        if self.arrays.history_transports.components > 0 {
            let axes = self.mesh.domain.dimensions;
            for (i, kept) in history.transports.iter().enumerate() {
                let has_logarithm = f64::from(self.mesh.positives().any(|positive| positive.unknown == i));
                for (axis, kept) in kept.iter().enumerate() {
                    let slot = self.arrays.history_transports.slot(i * axes + axis);
                    transport =
                        transport.store_at(slot, kept + has_logarithm * (&limited[i][axis] - &free[i][axis]));
                }
            }
        }
        self.launch(transport)
    }

    /// What goes through each face of an affine function of the unknowns.
    pub(super) fn transports_with(&self, affine: &Expr) -> Vec<Expr> {
        let through = |(face, volume): (usize, &Expr)| {
            transport_of(affine, |i| self.transports_of(i).load(face), volume)
        };
        self.volumes().iter().enumerate().map(through).collect()
    }
}
