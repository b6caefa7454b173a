"""The experiments in 1D of Engblom, Do-Quang, Amberg and Tornberg (2012)."""

import numpy as np

from cases import Check, Findings
from figures import Chart, charts
from runs import Config, Field, run
from sources import ENGBLOM

LANGMUIR_CONSTANTS = [0.0020, 0.0056, 0.016, 0.035, 0.075]
BULK_VALUES = [1e-3, 3e-3, 1e-2, 3e-2, 1e-1]
# The power of each law of adsorption, and the times at which we fit it.
SPANS = {1.0: np.geomspace(1e-6, 1e-5, 12), 0.5: np.geomspace(0.1, 1, 12), -0.5: np.geomspace(200, 1000, 12)}


def centre(psi: Field) -> float:
    """The value at the interface, which lies between the two middle cells."""
    return float(psi[len(psi) // 2])


def settled(device: str, keys: Config) -> tuple[Field, Field] | None:
    """φ and ψ at the end. Nothing, if the run fails or ends with a spike in φ that the grid cannot resolve."""
    with run("surfactant-isotherm", device, keys, may_fail=True) as result:
        if result.has_failed() or np.abs(np.diff(result.final("phi"))).max() > 0.5:
            return None
        return np.array(result.final("phi")), np.array(result.final("psi"))


@ENGBLOM.case("ill-posedness", "3.3, Figures 3.1 and 3.2: model 0 is ill-posed")
def ill_posedness(device: str) -> Findings:
    """Up to t = 20. A run is unstable if it fails, or if φ jumps by over ½ from a cell to the next."""
    chart = Chart("x", "ψ")
    for variant, psi_b in ((0, 0.006), (0, 0.012), (1, 0.012), (2, 0.012), (3, 0.012)):
        keys = {"model.variant": variant, "model.pi": 0.1227, "initial.psi": psi_b, "time.end": 20}
        fields, name = settled(device, keys), f"Model {variant} from ψ = {psi_b}"
        is_ill = (variant, psi_b) == (0, 0.012)
        yield Check.holds(f"{name} is {'unstable' if is_ill else 'stable'}", (fields is None) == is_ill)
        if fields:
            chart.lines[name] = (np.linspace(-1, 1, 513)[1::2], fields[1])
    yield charts("Figures 3.1 and 3.2", chart)


def isotherms(device: str, variant: int) -> dict[tuple[float, float], tuple[Field, Field] | None]:
    def keys(psi_c: float, psi_b: float) -> Config:
        # Automatic steps would shrink without end where the model is ill-posed. Fixed ones fail.
        time = {"end": 100} if variant > 1 else {"end": 20, "scheme": "imex1", "dt": 0.002}
        return {"model.variant": variant, "parameters.psi_c": psi_c, "parameters.psi_b": psi_b, "time": time}

    return {(c, b): settled(device, keys(c, b)) for c in LANGMUIR_CONSTANTS for b in BULK_VALUES}


def isotherm_chart(variant: int, found: dict[tuple[float, float], tuple[Field, Field] | None]) -> Chart:
    chart, bulk = (
        Chart("ψ in the bulk", f"ψ at the interface, model {variant}", log="x"),
        np.geomspace(5e-4, 0.1),
    )
    for psi_c in LANGMUIR_CONSTANTS:
        own = [fields[1] for (c, _), fields in found.items() if c == psi_c and fields]
        chart.lines[f"ψ_c = {psi_c}"] = (bulk, bulk / (bulk + psi_c))
        chart.marks[f"_{psi_c}"] = ([psi[0] for psi in own], [centre(psi) for psi in own])
    return chart


@ENGBLOM.case(
    "unsound-isotherms",
    "4.2.1, Figures 4.1 and 4.2: the isotherms of models 0 and 1",
    cause="(3.5) is only sufficient. Every run above it fails, but so do some a little below it, also with shorter steps. It assumes the profile of a clean interface, which the adsorbed surfactant steepens.",
    slow=True,
)
def unsound_isotherms(device: str) -> Findings:
    """Five bulk values for each of their constants. They find the condition (3.5) for model 0 quite sharp, which
    we take as foretelling nine runs in ten. Model 1 has no known isotherm, and they find it stable in most runs."""
    first, second = isotherms(device, 0), isotherms(device, 1)

    def is_ill_posed(psi_c: float, psi_b: float) -> bool:
        pi = -0.5 / np.log(psi_c)
        return bool(psi_b > 2 * pi / (1 - 2 * pi) * psi_c)

    foretold = np.mean([(fields is None) == is_ill_posed(*key) for key, fields in first.items()])
    yield Check("Model 0: the share of runs whose fate (3.5) foretells", float(foretold), 0.9, 1)
    yield Check.holds(
        "Model 0: every run above (3.5) fails",
        all(own is None for key, own in first.items() if is_ill_posed(*key)),
    )
    yield Check(
        "Model 1: the share of stable runs",
        float(np.mean([own is not None for own in second.values()])),
        0.5,
        1,
    )
    yield charts(
        "Figures 4.1 and 4.2: our stable runs as marks, on Langmuir's curves",
        isotherm_chart(0, first),
        isotherm_chart(1, second),
    )


def predicted_profile(variant: int, psi_c: float, phi: Field, psi_b: float) -> Field:
    """(4.12) to (4.14), with Ex = 1 and the bulk at the first cell."""
    deficit = phi[0] ** 2 - phi**2
    attraction = deficit / 4 * (1 if variant == 2 else 2 - phi[0] ** 2 - phi**2)
    local = np.exp(-(attraction + deficit / 4) / (-0.5 / np.log(psi_c)))
    profile: Field = psi_b / (psi_b + local * (1 - psi_b))
    return profile


@ENGBLOM.case("isotherms", "4.2.1, Figures 4.3 and 4.4: the isotherms of models 2 and 3")
def sound_isotherms(device: str) -> Findings:
    """The largest relative error of a profile against their (4.13), over five bulk values."""
    panels = []
    for variant in (2, 3):
        found = isotherms(device, variant)
        for psi_c in LANGMUIR_CONSTANTS:
            errors = [
                np.abs(own[1] / predicted_profile(variant, psi_c, own[0], own[1][0]) - 1).max()
                if own
                else np.inf
                for own in (found[psi_c, psi_b] for psi_b in BULK_VALUES)
            ]
            yield Check(f"Model {variant}, ψ_c = {psi_c}", float(max(errors)), 0, 0.05)
        panels.append(isotherm_chart(variant, found))
    yield charts("Figure 4.3: our runs as marks, on Langmuir's curves", *panels)


def best_power(times: Field, values: Field) -> float:
    """p in a + b·tᵖ."""
    powers = np.arange(-1.4975, 1.5, 0.005)
    misfits = [np.polyfit((times / times[0]) ** power, values, 1, full=True)[1][0] for power in powers]
    return float(powers[np.argmin(misfits)])


def adsorbing(device: str, variant: int, psi_c: float, psi_b: float, end: int = 1000) -> tuple[Field, Field]:
    """The times, and ψ at the interface."""
    times = np.unique(np.concatenate([*SPANS.values(), np.geomspace(1e-4, 100, 30)]))
    # (4.7) and (4.9). In so wide a box, φ would take the whole run to find its bulk value.
    bulk = "sqrt(1 - psi_b)" if variant == 2 else "sqrt((1 - 1.5*psi_b)/(1 - psi_b))"
    keys = {
        "grid": {"cells": [10240], "size": [80], "origin": [-40], "boundary": "no-flux"},
        "model.variant": variant,
        "parameters.psi_c": psi_c,
        "parameters.psi_b": psi_b,
        "initial.phi": f"{bulk}*tanh(x/Cn)",
        "time": {"end": end, "tolerance": 1e-4},
        "precision": "f64",
        "output.diagnostics": {"times": times[times <= end].tolist()},
        "output.integrals": {"centre": "64*psi*(abs(x) < 0.005)"},
    }
    with run("surfactant-adsorption", device, keys) as result:
        return result.column("time")[1:], result.column("centre")[1:]


@ENGBLOM.case(
    "adsorption",
    "4.3.1, Figures 4.5 to 4.7: the three laws of adsorption",
    cause="The √t law is for a sharp interface from which nothing diffuses back. At their Cn and ψ_c some "
    "does, and the more so the more surfactant there is. They fit the law with its exponent fixed. "
    "Such a fit is off here by about a tenth of the rise at most.",
    slow=True,
)
def adsorption(device: str) -> Findings:
    """ψ at the interface, at their ψ_c = 0.016. Each law is fitted as a + b·tᵖ with a free p. They give no spans
    of time. Ours are 1e-6 to 1e-5, then 0.1 to 1, when the drained layer has outgrown the interface, and then
    200 to 1000. The box is 80 wide, so that its walls stay out of reach."""
    panels = []
    for variant in (2, 3):
        panels.append(Chart("t", f"ψ at the interface, model {variant}", log="x"))
        for psi_b in (0.01, 0.02, 0.04, 0.08):
            name = f"Model {variant}, ψ_b = {psi_b}"
            time, psi = panels[-1].lines[f"ψ_b = {psi_b}"] = adsorbing(device, variant, 0.016, psi_b)
            for power, span in SPANS.items():
                found = best_power(span, np.interp(span, time, psi))
                yield Check.near(f"{name}: p from t = {span[0]:g}", found, power, 0.1)
            roots, values = np.sqrt(SPANS[0.5]), np.interp(SPANS[0.5], time, psi)
            misfit = np.abs(np.polyval(np.polyfit(roots, values, 1), roots) - values).max() / np.ptp(values)
            yield Check.shown(f"{name}: the misfit of √t, over the rise", float(misfit))
        values = np.interp(SPANS[0.5], *adsorbing(device, variant, 1e-4, 1e-4, 1))
        yield Check.shown(
            f"Model {variant}, ψ_c = ψ_b = 1e-4: p from t = 0.1", best_power(SPANS[0.5], values), 0.5
        )
    yield charts("Figures 4.6 and 4.7", *panels)


ENGBLOM.cannot_repeat(
    "spectral-convergence",
    "B.3, Figure B.1: the convergence of their spectral code",
    "It measures their Legendre basis. Our flows have stencils, whose orders the tests check.",
)
