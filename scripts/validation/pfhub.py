"""PFHub's benchmarks 1 and 2 (Jokisaari et al. 2017), 7 and 8a."""

import inspect
import json
import math
from collections.abc import Callable, Iterator

import pfhub_reference
from cases import Check, Findings
from figures import Chart, charts
from runs import run, work_folder
from sources import PFHUB

TIMES = [20, 100, 1000]
# The lowest and the highest energy that the community uploaded, at those times.
UPLOADS: dict[str, list[tuple[float, float]]] = {
    "pfhub-1a": [(203, 229), (116, 143), (70, 85)],
    "pfhub-1b": [(206, 212), (117, 132), (70, 74)],
    "pfhub-1c": [(21.3, 23.2), (13.9, 14.4), (7.7, 8.7)],
    "pfhub-2a": [(1303, 1348), (916, 991), (647, 654)],
}


def reference_energies(solver: Callable[..., Iterator[float]], *resolution: float) -> list[float]:
    """The energies at `TIMES` from a solver of `pfhub_reference`.

    Under `--keep` they are computed only once.
    """
    with work_folder((inspect.getsource(pfhub_reference), solver.__name__, resolution)) as place:
        path = place / "energies.json"
        if not path.exists():
            path.write_text(json.dumps(list(solver(TIMES, *resolution))))
        return list(json.loads(path.read_text()))


def check_against_reference(preset: str, device: str, coarse: list[float], fine: list[float]) -> Findings:
    """Checks a preset's energies against the `fine` reference.

    The `coarse` one shows how converged that is.
    """
    with run(preset, device, {}) as result:
        energies = result.energies()
        time, energy = result.history("energy")
    for moment, rough, converged, (low, high) in zip(TIMES, coarse, fine, UPLOADS[preset], strict=True):
        yield Check.within(
            f"The energy at t = {moment}, where the uploads span {low} to {high}",
            energies[moment],
            converged,
            0.01,
        )
        yield Check.shown(f"That of the coarser reference at t = {moment}", rough, converged)
    marks = {
        "reference": (TIMES, fine),
        "uploads": (sorted(2 * TIMES), [end for span in UPLOADS[preset] for end in span]),
    }
    yield charts("The energy", Chart("t", "Energy", {"ours": (time[1:], energy[1:])}, dict(marks), "x"))


@PFHUB.case("pfhub-1a", "1a: spinodal decomposition in a periodic square")
def periodic_square(device: str) -> Findings:
    """Against the lowest and the highest upload. The initial field jumps across the periodic seam, so the first
    energy grows with the resolution and has no converged value."""
    with run("pfhub-1a", device, {}) as result:
        energies = result.energies()
    for time, span in zip(TIMES, UPLOADS["pfhub-1a"], strict=True):
        yield Check(f"The energy at t = {time}", energies[time], *span)


@PFHUB.case("pfhub-1b", "1b: the same between walls")
def walled_square(device: str) -> Findings:
    """The reference has cosines and ETDRK4, on 256² with steps of 0.1. The coarser one has 192² and 0.2."""
    coarse = reference_energies(pfhub_reference.square, 192, 0.2)
    fine = reference_energies(pfhub_reference.square, 256, 0.1)
    return check_against_reference("pfhub-1b", device, coarse, fine)


@PFHUB.case("pfhub-1c", "1c: the same in a T")
def t_shape(device: str) -> Findings:
    """The reference has five-point differences at a spacing of ¼, and BDF to 1e-6. The coarser one has ½."""
    coarse = reference_energies(pfhub_reference.t_shape, 0.5)
    fine = reference_energies(pfhub_reference.t_shape, 0.25)
    return check_against_reference("pfhub-1c", device, coarse, fine)


PFHUB.cannot_repeat(
    "pfhub-surfaces",
    "1d and 2d: on a sphere",
    "Our grids fill a volume or a plane, and have no operators along a curved surface.",
)


@PFHUB.case("pfhub-2a", "2a: Ostwald ripening", slow=True)
def ripening(device: str) -> Findings:
    """The reference has Fourier modes and ETDRK4, on 256² with steps of 0.04. The coarser one has 200² and 0.08.
    Three uploads follow this form of the benchmark, and the reference lies below all of them at t = 20 and 1000."""
    coarse = reference_energies(pfhub_reference.ripening, 200, 0.08)
    fine = reference_energies(pfhub_reference.ripening, 256, 0.04)
    return check_against_reference("pfhub-2a", device, coarse, fine)


@PFHUB.case(
    "pfhub-7a",
    "7a: a manufactured solution",
    cause="With automatic steps, the error in time at the preset's tolerance is as large as the finer grid's error in space, and hides the order. With the fixed step, the order is 2.",
)
def manufactured(device: str) -> Findings:
    """The order in space, between the two finest grids."""
    for step in ("auto", 0.02):
        errors = []
        for cells in (200, 400):
            with run("pfhub-7a", device, {"grid.cells": [cells, cells // 2], "time.dt": step}) as result:
                errors.append(math.sqrt(result.column("squared_error")[-1]))
        yield Check.near(f"The order at dt = {step}", math.log2(errors[0] / errors[1]), 2, 0.2)
        yield Check.shown(f"The last error at dt = {step}", errors[1])


@PFHUB.case("pfhub-8a", "8a: a nucleus just over the critical size")
def nucleus(device: str) -> Findings:
    """The expected value is by RK4 with Fourier derivatives."""
    with run("pfhub-8a", device, {}) as result:
        yield Check.within("The solid fraction at t = 200", result.column("c_mass")[-1] / 1e4, 0.0965, 0.01)
