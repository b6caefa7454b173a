//! Flory–Huggins components of unequal densities, which may evaporate: Cummings (2017), (3.73) to (3.79).

use nalgebra::DMatrix;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use super::{Condition, Kind, MOST_PHASES, Model, PhaseChange, Pressure, Wall, fractions};
use crate::error::Result;
use crate::expr::matrix::{definiteness, from_fn};
use crate::expr::{Expr, Leaf, Scope, grad2};
use crate::grid::Side;
use crate::keys::names::read_fields;
use crate::keys::values::{Surroundings, with_fields};
use crate::keys::{Key, Matrix, Named, NonNegative, Number, Positive, Text};

/// Below this fraction a component barely moves, so only a phase change alters it.
const SCARCE: f64 = 0.02;

/// Flory–Huggins components of unequal densities, which may evaporate (Cummings).
#[derive(Deserialize, JsonSchema)]
pub struct Mixture {
    /// By name. The last takes up the rest, and lies above a film.
    #[schemars(extend("examples" = [{"polymer": {"chain_length": 10}, "solvent": {}}]))]
    components: Key<Named<ComponentKeys>>,
    /// The interaction of each pair, in the order of the components.
    chi: Key<Matrix<Number>>,
    /// Pairs of components that turn into each other.
    #[schemars(extend("default" = []))]
    phase_changes: Key<Vec<PhaseChangeKeys>>,
    /// κ in the mobilities φᵢκᵢⱼφⱼ, in place of the components' own.
    cross_diffusion: Key<Matrix<Number>>,
    /// The drag between each pair, and on the diagonal against the frame, in place of the components' mobilities.
    drag: Key<Matrix<Number>>,
    /// δ, below which a logarithm goes on as a polynomial.
    #[schemars(extend("default" = 1e-3))]
    log_floor: Key<Positive>,
    /// Whether the fractions are kept from turning negative.
    #[schemars(extend("default" = false))]
    bounded: Key<bool>,
}

#[derive(Deserialize, JsonSchema)]
struct ComponentKeys {
    /// Of the pure component.
    #[schemars(extend("default" = 1))]
    density: Key<Positive>,
    /// The degree of polymerisation.
    #[schemars(extend("default" = 1))]
    chain_length: Key<Positive>,
    /// ε², the coefficient of ½|∇φ|².
    #[schemars(extend("default" = 1))]
    kappa: Key<Positive>,
    /// A formula of the components. The default is the square of its own.
    mobility: Key<Positive>,
    /// The energy per volume of the pure component. It is the dissertation's −c for the vapour.
    #[schemars(extend("default" = 0))]
    energy: Key<Number>,
    /// α, its energy per area on the low side of the last axis.
    substrate: Key<Number>,
    /// β, how freely it leaves through the high side of the last axis.
    outflow: Key<NonNegative>,
}

#[derive(Deserialize, JsonSchema)]
struct PhaseChangeKeys {
    /// The two components.
    #[schemars(extend("examples" = [["solvent", "vapour"]]))]
    between: Key<[Text; 2]>,
    /// λ.
    #[schemars(extend("examples" = [1e-3]))]
    rate: Key<NonNegative>,
}

/// The numbers of `ComponentKeys`.
struct Component {
    density: f64,
    chain_length: f64,
    kappa: f64,
    energy: f64,
    substrate: f64,
    outflow: f64,
}

/// φ·ln φ, with the logarithm continued below δ by its Taylor polynomial, as in (3.70).
pub fn entropy(phi: &Expr, floor: f64) -> Expr {
    let shortfall = (phi / floor - 1.0).min(0.0);
    phi * (phi.max(floor).log() + &shortfall - 0.5 * shortfall.sq())
}

pub fn read_log_floor(key: &Key<Positive>, constants: &Scope) -> Result<f64> {
    match key.number(constants)? {
        floor @ ..=0.1 => Ok(floor),
        floor => Err(key.error(format!("{floor} is above 0.1"), "use a small fraction, such as 1e-3")),
    }
}

fn numbers(key: &Key<Matrix<Number>>, count: usize, constants: &Scope) -> Result<DMatrix<f64>> {
    let matrix = key.symmetric(count..=count, "field", |item| item.number(constants).map(Expr::from))?;
    Ok(DMatrix::from_iterator(count, count, matrix.iter().flatten().filter_map(Expr::constant)))
}

impl ComponentKeys {
    fn read(&self, around @ &Surroundings { constants, domain, .. }: &Surroundings) -> Result<Component> {
        let at_walls = [self.substrate.clone(), self.outflow.cast()];
        at_walls
            .iter()
            .filter_map(Key::given)
            .try_for_each(|key| around.require_wall(key, domain.dimensions - 1))?;
        Ok(Component {
            substrate: self.substrate.given().map_or(Ok(0.0), |key| key.number(constants))?,
            outflow: self.outflow.given().map_or(Ok(0.0), |key| key.number(constants))?,
            density: self.density.number(constants)?,
            chain_length: self.chain_length.number(constants)?,
            kappa: self.kappa.number(constants)?,
            energy: self.energy.number(constants)?,
        })
    }
}

impl PhaseChangeKeys {
    fn read(self, names: &[String], constants: &Scope) -> Result<PhaseChange> {
        match (
            self.rate.number(constants)?,
            self.between.array("the two components", |item| item.one_of(names))?,
        ) {
            (rate, between @ [from, to]) if from != to => Ok(PhaseChange { between, rate }),
            _ => Err(self.between.error("the two components are the same", "name two different ones")),
        }
    }
}

impl Mixture {
    /// The mobility matrix φᵢκᵢⱼφⱼ of Cummings' section 2.4, if one of its closures is given.
    fn closure(&self, phi: &[Expr], constants: &Scope) -> Result<Option<Matrix<Expr>>> {
        let (count, is_drag) = (phi.len(), self.drag.is_given());
        let Some(key) = self.drag.given().or(self.cross_diffusion.given()) else { return Ok(None) };
        if is_drag && self.cross_diffusion.is_given() {
            return Err(key.error("`cross_diffusion` already gives the mobilities", "remove one of the two"));
        }
        let given = numbers(key, count, constants)?;
        // (2.82) fixes only the relative velocities, so the diagonal adds a drag against the frame.
        let friction = |i: usize, j: usize| if i == j { given.row(i).sum() } else { -given[(i, j)] };
        let matrix = if is_drag { DMatrix::from_fn(count, count, friction) } else { given.clone() };
        let is_definite =
            definiteness(&from_fn(count, |i, j| matrix[(i, j)].into())).is_some_and(|lowest| lowest > 1e-12);
        match if is_drag { matrix.try_inverse() } else { Some(matrix) } {
            Some(kappa) if is_definite => {
                Ok(Some(from_fn(count, |i, j| kappa[(i, j)] * (&phi[i] * &phi[j]))))
            }
            _ => Err(key.error(
                "with this matrix some motion would cost nothing, or raise the energy",
                "raise its diagonal",
            )),
        }
    }
}

impl Kind for Mixture {
    /// The substrate is the low side of the last axis, and the top its high side.
    fn model(self, around @ &Surroundings { constants, scope, domain, .. }: &Surroundings) -> Result<Model> {
        let (names, keys): (Vec<String>, Vec<_>) =
            read_fields(&self.components, "field", scope, 2..=MOST_PHASES)?.into_iter().unzip();
        let (count, axis) = (names.len(), domain.dimensions - 1);
        let fields: Vec<(String, Expr)> = names.iter().cloned().zip(fractions(count)).collect();
        let (closure, scope) =
            (self.closure(&fractions(count), constants)?, with_fields(scope, fields.clone())?);
        let (mut components, mut own) = (Vec::new(), Vec::new());
        for (name, key) in names.iter().zip(keys) {
            let keys = key.section()?;
            components.push(keys.read(around)?);
            if closure.is_none() {
                own.push(keys.mobility.or(format!("{name}^2")).coefficient(&scope)?);
            } else if let Some(key) = keys.mobility.given() {
                return Err(
                    key.error("`cross_diffusion` or `drag` already gives this", "remove one of the two")
                );
            }
        }
        let mobility = closure.unwrap_or_else(|| from_fn(count, |i, j| f64::from(i == j) * &own[i]));
        let chi = numbers(&self.chi.or(json!(vec![vec![0; count]; count])), count, constants)?;
        let changes =
            self.phase_changes.like(json!([{"between": ["solvent", "vapour"], "rate": 1e-3}])).list()?;
        let phase_changes: Vec<PhaseChange> =
            changes.iter().map(|key| key.section()?.read(&names, constants)).collect::<Result<_>>()?;
        let log_floor = read_log_floor(&self.log_floor, constants)?;

        let phi = fractions(count);
        let each = |value: &dyn Fn(&Component, &Expr) -> Expr| {
            components.iter().zip(&phi).map(|(c, phi)| value(c, phi)).sum::<Expr>()
        };
        let own = each(&|c, phi| {
            c.density / c.chain_length * entropy(phi, log_floor) + c.energy * phi + 0.5 * c.kappa * grad2(phi)
        });
        let pairs = (0..count).flat_map(|i| (0..i).map(move |j| (i, j)));
        let energy = own + pairs.map(|(i, j)| chi[(i, j)] * &phi[i] * &phi[j]).sum::<Expr>();
        let affinity = each(&|c, phi| c.substrate * phi);
        let substrate = (!affinity.is_zero()).then_some(Wall {
            side: Side { axis, is_high: false },
            patch: 1.0.into(),
            condition: Condition::Energy(affinity),
        });
        let steepness = |(i, c): (usize, &Component)| {
            let (is_changing, trace) =
                (phase_changes.iter().any(|change| change.between.contains(&i)), Leaf::Field(0, [0; 3]));
            let curvature = entropy(&trace.into(), log_floor).derivative(trace).derivative(trace);
            let excess = (curvature.substitute(|_| Some(phi[i].clone())) - 1.0 / SCARCE).max(0.0);
            f64::from(is_changing) * c.density / c.chain_length * excess
        };
        let is_bounded = self.bounded.flag_or(false)?;
        // A phase change dies away as either component runs out, where the continued logarithm would let it go on.
        let supply = |phi: &Expr| if is_bounded { (phi / log_floor).max(0.0).min(1.0) } else { 1.0.into() };
        let pressure = Pressure {
            supplies: phi.iter().map(supply).collect(),
            steepness: components.iter().enumerate().map(steepness).collect(),
            mobility,
            densities: components.iter().map(|c| c.density).collect(),
            phase_changes,
            top: Side { axis, is_high: true },
            betas: components.iter().map(|c| c.outflow).collect(),
        };
        // A ramp about the level ½ of the last component, so that the height does not move in jumps.
        let film =
            (1.5 - 2.0 * &phi[count - 1]).max(0.0).min(1.0) * (domain.axes[axis].size / domain.volume());
        Ok(Model {
            phases: phi,
            mobility: pressure.reduced_mobility(),
            walls: Vec::from_iter(substrate),
            pressure: Some(pressure),
            is_bounded,
            columns: vec![("film_height".to_owned(), film)],
            ..Model::conserved(fields, energy, vec![0.0.into(); count - 1])
        })
    }
}
