"""Seeded configs at real strengths, each held against a tight f64 run on another path.

A *path* is one of the ways in which the engine can step the same discrete equations. All paths must
give one answer, so a fault in the control of any of them shows as a difference.
"""

import random
from dataclasses import dataclass
from typing import Any

import numpy as np

from runs import Config, Field, Run, run

PATHS: dict[str, Config] = {
    "plain": {},
    "mask": {"mask": 1},
    "multigrid": {"grid.solver": "multigrid"},
    # A bounded flow cuts fluxes, and so has other equations. That is the default for three phases.
    "flow": {"flow": {"velocity": [0, 0], "bounded": False}},
    "levels": {"grid.adaptive": {"levels": 1, "automatic": False, "refine": 1}},
}
REFERENCE: Config = {"precision": "f64", "time.tolerance": 2e-5}
# Under noise a step follows the root of the tolerance, so this halves it. Such runs take many steps.
NOISY_TOLERANCE = 2.5e-4
# At a tighter tolerance than this, the multipliers of a conserved obstacle ring, and steps become tiny.
OBSTACLE_TOLERANCE = 1e-4
# A run has stalled if it needs more evaluations than the tight one, which should need several times as many.
# Short runs are spared, since their counts say little.
FEWEST_STALLED_EVALUATIONS = 3000
WALL_LIMIT = "10m"
ROWS = 101
# The share of the box's volume by which a conserved mass may drift in f32.
MASS_DRIFT = 2e-6
WELL = "c^2*(1 - c)^2"
# Each with the values of its two phases.
BINARY_MODELS: dict[str, tuple[dict[str, object], tuple[float, float]]] = {
    "polynomial": ({"type": "cahn-hilliard"}, (0, 1)),
    "variable": ({"type": "cahn-hilliard", "mobility": "0.2 + c^2"}, (0, 1)),
    "degenerate": ({"type": "cahn-hilliard", "mobility": "4*abs(c*(1 - c))"}, (0, 1)),
    "logarithmic": (
        {"type": "cahn-hilliard", "potential": "0.35*(c*log(c) + (1 - c)*log(1 - c)) + c*(1 - c)"},
        (0.09, 0.91),
    ),
    "obstacle": ({"type": "cahn-hilliard", "potential": "0.3*c*(1 - c)", "bounds": [0, 1]}, (0, 1)),
    "curvature": ({"type": "allen-cahn", "mobility": 0.1}, (0, 1)),
    "tilted": ({"type": "allen-cahn", "potential": f"{WELL} - 0.01*c^2*(3 - 2*c)", "mobility": 0.2}, (0, 1)),
}


@dataclass
class Drawn:
    """One config, and how to judge it."""

    title: str
    config: dict[str, Any]
    path: str
    reference_path: str
    # "field" compares the last fields, "energy" the history of the energy, and "noise" its late mean.
    judge: str
    conserves: bool


def shape(rng: random.Random, kind: str, cells: list[int]) -> str:
    """A formula that is 1 in one phase and 0 in the other, with formed interfaces."""
    width, height = cells

    def disc(x: float, y: float, radius: float) -> str:
        return f"(1 + tanh(({radius:.2f} - sqrt((x - {x:.2f})^2 + (y - {y:.2f})^2))/2))/2"

    if kind == "drop":
        return disc(width / 2, rng.choice([0, height / 2]), rng.uniform(8, 11))
    if kind == "drops":
        return f"{disc(10, 10, rng.uniform(5, 7))} + {disc(width - 12, height - 11, rng.uniform(7, 9))}"
    wave = f"{rng.uniform(1, 4):.2f}*cos(2*pi*y/{height})"
    return f"(1 + tanh(({width / 5:.2f} + {wave} - abs(x - {width / 2}))/2))/2"


def binary(rng: random.Random, config: dict[str, Any]) -> tuple[str, str, bool]:
    """Fills in a model of one field. Returns a title, the judge, and whether the mass is conserved."""
    name = rng.choice(list(BINARY_MODELS))
    model, (low, high) = BINARY_MODELS[name]
    config["model"] = {**model, "kappa": round(rng.uniform(1.5, 3), 2)}
    conserves = model["type"] == "cahn-hilliard"
    start = rng.choice(["drop", "drops", "front", "quench"])
    if start == "quench":
        config["initial"] = {"c": f"{rng.uniform(0.4, 0.5) if conserves else 0.5:.3f} + 0.05*noise()"}
    else:
        config["initial"] = {
            "c": f"{low} + {high - low:.2f}*min(1, {shape(rng, start, config['grid']['cells'])})"
        }
    extra = rng.choice(["none", "none", "angle", "value", "flux"])
    end = config["time"]["end"]
    walls: dict[str, object] = {
        "angle": {"energy": f"{rng.uniform(-0.1, 0.1):.3f}*c^2*(3 - 2*c)"},
        "value": {"value": {"c": round(rng.uniform(0.2, 0.8), 2)}},
        "flux": {"flux": {"c": rng.uniform(0.2, 1) / end}, "where": "6 - abs(x - 16)"},
    }
    # A flux into a phase that cannot take it up, or cannot pass it on, has no sensible answer.
    if extra in walls and (extra != "flux" or name in ("polynomial", "variable")):
        config["grid"]["boundary"] = "no-flux"
        config["walls"] = {"bottom": walls[extra]}
        name, conserves = f"{name}, wall {extra}", conserves and extra != "flux"
    return f"{name}, {start}", "energy" if start == "quench" else "field", conserves


def ternary(rng: random.Random, config: dict[str, Any]) -> tuple[str, str, bool]:
    tensions = [1, round(rng.uniform(0.8, 1.2), 2), round(rng.uniform(0.8, 1.4), 2)]
    config["model"] = {"type": "ternary", "surface_tensions": tensions, "epsilon": 5, "mobility": 0.5}
    if rng.random() < 0.5:
        config["initial"] = {"c1": "0.35 + 0.1*noise()", "c2": "0.3 + 0.1*noise()"}
        return "ternary, quench", "energy", True
    drop, layer = (shape(rng, kind, config["grid"]["cells"]) for kind in ("drop", "front"))
    config["initial"] = {"c1": drop, "c2": f"(1 - {drop})*{layer}"}
    return "ternary, lens", "field", True


def reacting(rng: random.Random, config: dict[str, Any]) -> tuple[str, str, bool]:
    """A mixture with a source, or a front that releases heat."""
    start = shape(rng, rng.choice(["drop", "front"]), config["grid"]["cells"])
    rate = rng.uniform(0.05, 0.3) / config["time"]["end"]
    fields: dict[str, object] = {"c": {"source": f"{rate:.3e}*(0.6 - c)"}}
    config["model"] = {"type": "custom", "fields": fields, "energy": f"{WELL} + grad2(c)"}
    config["initial"] = {"c": start}
    if rng.random() < 0.5:
        return "source", "field", False
    fields["c"] = {"dynamics": "nonconserved", "source": "-0.3*T*c*(1 - c)"}
    fields["T"] = {"rate": f"{rng.uniform(0.2, 2):.2f}*lap(T) + dt(c)"}
    config["initial"]["T"] = round(rng.uniform(-0.9, -0.6), 2)
    return "latent heat", "field", False


def noisy(rng: random.Random, config: dict[str, Any]) -> tuple[str, str, bool]:
    """Thermal fluctuations of one phase. Its energy is zero without them."""
    kind = rng.choice(["cahn-hilliard", "allen-cahn"])
    potential = rng.choice(["0.5*c^2", WELL])
    config["model"] = {"type": kind, "potential": potential, "temperature": 10 ** rng.uniform(-4, -3)}
    config["initial"] = {"c": 0}
    config["time"]["end"] = 100
    return f"noisy {kind}", "noise", kind == "cahn-hilliard"


def draw(seed: int) -> Drawn:
    rng = random.Random(seed)
    cells = [rng.choice([32, 40, 48]), 32]
    config: dict[str, Any] = {
        "grid": {"cells": cells, "boundary": rng.choice(["periodic", "no-flux"]), "derivatives": "stencil"},
        "time": {"end": round(10 ** rng.uniform(1.5, 3.7))},
        "output": {"analysis": False, "diagnostics": {"count": ROWS}},
        "seed": seed,
    }
    family = rng.choices([binary, ternary, reacting, noisy], weights=[14, 2, 2, 2])[0]
    title, judge, conserves = family(rng, config)
    # Noise leaves an adaptive grid nothing to coarsen, so the two are refused together.
    path = rng.choice([name for name in PATHS if judge != "noise" or name != "levels"])
    other = rng.choice(["mask", "multigrid"]) if path == "plain" else "plain"
    title = f"{seed}: {title}, {path}, to t = {config['time']['end']}"
    return Drawn(title, config, path, other, judge, conserves)


@dataclass
class Verdict:
    title: str
    error: float
    evaluations: int
    reference_evaluations: int
    has_stalled: bool
    has_warned: bool
    keeps_mass: bool


def mean_size(values: Field) -> float:
    return float(np.abs(values).mean())


def error_of(drawn: Drawn, found: Run, reference: Run) -> float:
    energies, expected = found.column("energy"), reference.column("energy")
    if drawn.judge == "noise":
        # The two runs draw other random numbers. The first fifth of the rows is left for the start.
        return abs(float(energies[ROWS // 5 :].mean() / expected[ROWS // 5 :].mean()) - 1)
    if drawn.judge == "energy":
        return mean_size(energies - expected) / float(np.ptp(expected))
    errors = []
    for name in reference.record()["fields"]:
        first, last = reference.snapshots(name)[0], reference.final(name)
        # Against the change, this measures a front's speed. A state that hardly changes goes by its pattern.
        size = max(mean_size(last - first), mean_size(last - last.mean()))
        errors.append(mean_size(found.final(name) - last) / size)
    return max(errors)


def judge(seed: int, device: str) -> Verdict:
    drawn = draw(seed)
    # The answer is in doubt only at the default tolerance, so the reference needs no GPU.
    tight = {**PATHS[drawn.reference_path], **REFERENCE, "output.fields": {"times": [0], "format": "npy"}}
    if drawn.judge == "noise":
        tight["time.tolerance"] = NOISY_TOLERANCE
    if "bounds" in drawn.config["model"]:
        tight["time.tolerance"] = OBSTACLE_TOLERANCE
    with (
        run(drawn.config, device, PATHS[drawn.path], may_fail=True, wall_limit=WALL_LIMIT) as found,
        run(drawn.config, "cpu", tight, may_fail=True, wall_limit=WALL_LIMIT) as reference,
    ):
        counts = found.evaluations(), reference.evaluations()
        if not (found.has_finished() and reference.has_finished()):
            return Verdict(drawn.title, np.inf, *counts, True, bool(found.warnings()), True)
        volume = float(np.prod(drawn.config["grid"]["cells"]))
        drift = found.mass_drift(reference.record()["fields"]) / volume
        return Verdict(
            drawn.title,
            error_of(drawn, found, reference),
            *counts,
            has_stalled=counts[0] > max(FEWEST_STALLED_EVALUATIONS, counts[1]),
            # Every adaptive run here is told that the uniform grid would be faster.
            has_warned=any("grid.adaptive" not in line for line in found.warnings()),
            keeps_mass=not drawn.conserves or drift < MASS_DRIFT,
        )
