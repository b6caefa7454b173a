"""The drying films of Cummings (2017), chapter 3."""

from functools import cache

import numpy as np

from cases import Check, Findings
from figures import Chart, charts, maps, phases
from runs import LOG, Config, Field, Run, run
from sources import CUMMINGS

VAPOUR_DENSITY = 0.01
TOO_SLOW = (
    "The printed equations do not give the printed drying times. An independent finite-volume solution of "
    "Table 3.3 is as slow as ours."
)
LIQUID_LEAVES = {"model.components.solvent.outflow": "beta"}
# A quarter of their height, with their cells.
LOW_BOX = {"grid.cells": [128, 32], "grid.size": [100, 25], "parameters.height": 18.75}


def mass(result: Run) -> Field:
    return result.column("solvent_mass") + VAPOUR_DENSITY * result.column("vapour_mass")


def solvent_left(result: Run) -> float:
    return float(result.column("solvent_mass")[-1] / result.column("solvent_mass")[0])


def heights(device: str, keys: Config) -> tuple[Field, Field]:
    with run("evaporation-1d", device, keys) as result:
        return result.history("film_height")


def fall(history: tuple[Field, Field], until: float) -> float:
    return float(history[1][0] - np.interp(until, *history))


@CUMMINGS.case("smoothers", "3.3.3, Table 3.1: multigrid cycles in a step", slow=True)
def smoothers(device: str) -> Findings:
    """From t = 100 to 100.5. They take 4 to 6 cycles with the smoothers (3.99) and (3.100), and 8 to 11 with
    (3.101). Theirs solve for all seven fields, with one sweep on each side, to no stated tolerance. Ours solve for
    the pressure alone, with four Jacobi sweeps on each side, to the default 1e-5. The other fields take transforms."""
    keys = {"time.end": 100.5, "output.diagnostics": {"times": np.linspace(100, 100.5, 11).tolist()}}
    substrate = {f"model.components.{name}.substrate": 0 for name in "pq"}
    with run("cummings-3-9", device, {**keys, **substrate}) as result:
        cycles = result.column("multigrid_iterations")[1:]
    yield Check("The most cycles in a step", float(cycles.max()), 1, 6, 6)
    yield Check.shown("The fewest", float(cycles.min()), 4)


@CUMMINGS.case(
    "evaporation-table-2",
    "3.4.1, Table 3.2 and Figures 3.1 to 3.3: a film in 1D",
    f"{TOO_SLOW} Nor can liquid cross the vapour to leave, as its mobility falls with the square of its fraction.",
    slow=True,
)
def slow_vent(device: str) -> Findings:
    """The preset `evaporation-1d`, at β = 1. Its start is smooth, and has no noise. They find the film all but dry
    at t = 42 000, for which we allow a tenth of the solvent. They find it far faster if liquid may leave too."""
    with run("evaporation-1d", device, {"parameters.beta": 1, "time.end": 42000}) as result:
        yield Check("The share of the solvent left at t = 42 000", solvent_left(result), 0, 0.1)
        closed = result.history("film_height")
    vented = heights(device, {"parameters.beta": 1, **LIQUID_LEAVES, "time.end": 5000})
    yield Check(
        "The film's fall by t = 5000 if liquid may leave, over that if not",
        fall(vented, 5000) / fall(closed, 5000),
        2,
        np.inf,
    )
    yield charts(
        "Figures 3.1 and 3.2",
        Chart("t", "Height of the film", {"vapour leaves": closed, "liquid too": vented}),
    )


@CUMMINGS.case("evaporation-table-3", "Table 3.3, Figures 3.4 and 3.5: a wider vent", TOO_SLOW, slow=True)
def wide_vent(device: str) -> Findings:
    """They find the film all but dry at t = 18 000. The amounts of solvent are held against an independent
    finite-volume solution of the printed equations."""
    with run("evaporation-1d", device, {"output.diagnostics.every": 10}) as result:
        yield Check("The share of the solvent left at t = 18 000", solvent_left(result), 0, 0.1)
        (time, solvent), lost = result.history("solvent_mass"), -np.diff(mass(result)).sum()
        for moment, expected in ((5000, 52.7), (18000, 44.5)):
            yield Check.within(
                f"The solvent at t = {moment}", np.interp(moment, time, solvent), expected, 0.03
            )
        yield Check("The drift of a polymer", result.mass_drift(["p", "q"]), 0, 1e-10)
        left = float(np.trapezoid(result.column("outflow"), time))
        yield Check.within("The mass lost, against the outflow's integral", float(lost), left, 1e-3)
        x = (np.arange(128) + 0.5) * 100 / 128
        lines = {name: (x, np.array(result.final(name))) for name in ("p", "q", "solvent", "vapour")}
    yield charts("Figure 3.5, at t = 18 000", Chart("x", "Fraction", dict(lines)))


@CUMMINGS.case(
    "evaporation-table-4",
    "Table 3.4, Figure 3.6: slower evaporation",
    cause="It is slower, but not by half. In the printed equations, the flow of the vapour to the vent limits the speed more than λ does.",
    slow=True,
)
def slow_change(device: str) -> Findings:
    """They find the interface drastically slower at λ = 1e-5 than at 1e-3, which we take as half the speed."""
    keys = {"parameters.beta": 1, "time.end": 5000}
    fast, slow = (heights(device, {**keys, "parameters.lambda": rate}) for rate in (1e-3, 1e-5))
    yield Check(
        "The film's fall by t = 5000, over that at λ = 1e-3", fall(slow, 5000) / fall(fast, 5000), 0, 0.5
    )


@CUMMINGS.case(
    "evaporation-rates",
    "Table 3.5, Figures 3.7 and 3.8: the speed against β and λ",
    cause="The loss of mass follows their trends. But the film falls even where none is lost, as liquid "
    "solvent diffuses into the vapour. So early in the run, that is most of its fall.",
    slow=True,
)
def rates(device: str) -> Findings:
    """Up to t = 400. The text does not list the values that vary, so these are ours. They find the film still at 0,
    and then faster and faster."""
    panels = []
    for name, symbol, values in (("beta", "β", (0, 0.01, 0.1, 10)), ("lambda", "λ", (0, 1e-6, 1e-5, 1e-3))):
        lost, heights_of_films = 0.0, []
        panels += [Chart("t", "Mass lost"), Chart("t", "Height of the film")]
        for value in values:
            keys = {"parameters.beta": 1, "parameters.lambda": 1e-4, f"parameters.{name}": value}
            with run("evaporation-1d", device, {**keys, "grid.cells": [256], "time": {"end": 400}}) as result:
                bounds, lost = (lost, np.inf) if value else (-1e-8, 1e-8), float(-np.diff(mass(result)).sum())
                label, (time, height) = f"{symbol} = {value:g}", result.history("film_height")
                panels[-2].lines[label] = (time, mass(result)[0] - mass(result))
                panels[-1].lines[label] = (time, height)
                heights_of_films.append(height)
            yield Check(f"The mass lost at {symbol} = {value:g}", lost, *bounds)
        still, *_, fastest = (height[0] - height[-1] for height in heights_of_films)
        yield Check(
            f"The film's fall at {symbol} = 0, over that at {values[-1]:g}", still / fastest, -0.1, 0.1
        )
    yield charts("Figures 3.7 and 3.8", *panels)


@cache
def dried(device: str, table: int) -> tuple[float, Field, Field]:
    """The share of the solvent that is left, the two polymers, and a picture. The cases compare their films."""
    # The solvent of the last two tables is five times as mobile.
    with run(
        f"cummings-3-{table}", device, {**LOW_BOX, "time.end": 100000 if table < 8 else 20000}
    ) as result:
        polymers = np.array([result.final(name) for name in "pq"])
        return solvent_left(result), polymers, phases([*polymers, result.final("solvent")])


def pillars(polymers: Field) -> tuple[int, float]:
    """How many there are, and the share of the film's columns that are of one polymer."""
    is_p, is_film = polymers[0] > polymers[1], polymers.sum(axis=0) > 0.9
    mostly_p = polymers[0].sum(axis=0) > polymers[1].sum(axis=0)
    return int((mostly_p != np.roll(mostly_p, 1)).sum()), float(
        ((is_p == mostly_p) | ~is_film).all(axis=0).mean()
    )


def film(device: str, table: int, count: tuple[float, float], purity: tuple[float, float]) -> Findings:
    left, polymers, picture = dried(device, table)
    LOG.note(list(polymers.shape[:0:-1]))
    found, pure = pillars(polymers)
    yield Check("The share of the solvent left", left, -np.inf, 0.02)
    yield Check("Pillars", found, *count)
    yield Check("The share of columns of one polymer", pure, *purity)
    yield maps("The dry film: p is red, and q blue", {f"Table 3.{table}": picture})


@CUMMINGS.case(
    "dried-film-1", "3.4.2, Table 3.6 and Figures 3.9 and 3.10: a film dries into pillars", slow=True
)
def first_film(device: str) -> Findings:
    """The preset `cummings-3-6` has the printed size, and takes hours. Here and below, the box and the film have
    a quarter of its height, and we run until the film is dry. We take pillars to have nine in ten columns of
    one polymer."""
    return film(device, 6, (4, np.inf), (0.9, 1))


@CUMMINGS.case(
    "dried-film-2",
    "Table 3.7, Figures 3.11 to 3.13: wider interfaces give fewer pillars",
    cause="At a quarter of the height, it has as many pillars as that of Table 3.6. The dry film is then "
    "only six cells thick, which is the likely cause. We have not run the printed height.",
    slow=True,
)
def second_film(device: str) -> Findings:
    """The preset `cummings-3-7`, at a quarter of its height. At its full height they find it almost dry by
    t = 21 000, which is as far from the printed equations as the times in 1D."""
    return film(device, 7, (2, pillars(dried(device, 6)[1])[0] - 1), (0.9, 1))


@CUMMINGS.case(
    "dried-film-3",
    "Table 3.8, Figures 3.14 to 3.17: the polymers freeze as the film dries",
    cause="At a quarter of the height, the dry film is six cells thick, which probably leaves no room for "
    "an irregular pattern. We have not run the printed height.",
    slow=True,
)
def third_film(device: str) -> Findings:
    """The preset `cummings-3-8`, at a quarter of its height. They find it less regular than that of Table 3.9."""
    return film(device, 8, (-np.inf, np.inf), (0, pillars(dried(device, 9)[1])[1] - 0.01))


@CUMMINGS.case(
    "dried-film-4", "Table 3.9, Figures 3.18 to 3.21: thinner interfaces give more pillars", slow=True
)
def fourth_film(device: str) -> Findings:
    """The preset `cummings-3-9`, at a quarter of its height. They find more interfaces than for Table 3.6."""
    return film(device, 9, (pillars(dried(device, 6)[1])[0] + 1, np.inf), (0.9, 1))


@CUMMINGS.case("implicit-film", "3.5.1, Figure 3.22: long steps with implicit logarithms", slow=True)
def implicit_logarithms(device: str) -> Findings:
    """Table 3.9 in 1D, under `implicit` with `bounded`, from a start with no noise. Their implicit logarithms
    allow steps of 0.01. We take a hundred of those, and then fifty that are a hundred times as long."""
    keys: dict[str, object] = {"parameters.beta": 1, "model.bounded": True}
    keys |= {f"model.components.{name}.kappa": 0.7 for name in ("p", "q", "solvent", "vapour")}
    for dt, end in ((0.01, 1), (1, 50)):
        with run(
            "evaporation-1d", device, {**keys, "time": {"end": end, "scheme": "imex1", "dt": 0.002}}
        ) as result:
            short = np.array(result.final("solvent"))
        with run(
            "evaporation-1d", device, {**keys, "time": {"end": end, "scheme": "implicit", "dt": dt}}
        ) as result:
            error = float(np.abs(short - result.final("solvent")).max())
            yield Check(
                f"At a step of {dt}: the solvent's largest difference from short steps", error, 0, 0.02
            )
            yield Check.shown(
                f"At a step of {dt}: the halvings that Newton's method needed",
                result.recorded("rejected_steps"),
            )
