"""PFHub's benchmarks 1 and 2 (Jokisaari et al. 2017), 7 and 8."""

import math
from collections.abc import Iterator

from runs import Check, run

# The lowest and the highest energy that the community uploaded.
ENVELOPES: dict[str, dict[int, tuple[float, float]]] = {
    "pfhub-1a": {20: (203, 229), 100: (116, 143), 1000: (70, 85)},
    # The converged 73.99 is at the edge of 70 to 74, so this allows for the rounding of those figures.
    "pfhub-1b": {1000: (69.5, 74.5)},
}
# Three uploads follow this form of benchmark 2a. We allow 5 % around them.
RIPENING = {20: (1303, 1348), 100: (916, 991), 1000: (647, 654)}
# From an independent f64 code with Fourier derivatives and ETDRK4.
CONVERGED = {"pfhub-1a": {}, "pfhub-1b": {0: 319.0431, 20: 209.43, 100: 129.88}}


def pfhub_energies(device: str) -> Iterator[Check]:
    for preset, envelope in ENVELOPES.items():
        with run(preset, device, {}) as result:
            energies = result.energies()
        for time, energy in CONVERGED[preset].items():
            yield Check.near(f"{preset}: energy at t = {time}", energies[time], energy, energy / 100)
        for time, (low, high) in envelope.items():
            yield Check(f"{preset}: energy at t = {time}", energies[time], low, high)
    # Software Vulkan would take half an hour to reach the last time.
    times = [time for time in RIPENING if device == "cpu" or time <= 20]
    with run("pfhub-2a", device, {"time.end": times[-1]}) as result:
        energies = result.energies()
    for time in times:
        low, high = RIPENING[time]
        yield Check(f"pfhub-2a: energy at t = {time}", energies[time], 0.95 * low, 1.05 * high)


def pfhub_t_shape(device: str) -> Iterator[Check]:
    with run("pfhub-1c", device, {}) as result:
        energies = result.energies()
    yield Check.near("pfhub-1c: energy at t = 0", energies[0], 31.88, 0.005)
    for time, (low, high) in {20: (21.3, 23.2), 100: (13.9, 14.4), 1000: (7.7, 8.7)}.items():
        yield Check(f"pfhub-1c: energy at t = {time}", energies[time], 0.95 * low, 1.05 * high)


def pfhub_manufactured(device: str) -> Iterator[Check]:
    for step in ("auto", 0.02):
        errors = []
        for cells in (100, 200, 400):
            with run("pfhub-7a", device, {"grid.cells": [cells, cells // 2], "time.dt": step}) as result:
                errors.append(math.sqrt(result.column("squared_error")[-1]))
        yield Check.near(
            f"pfhub-7a, dt {step}: order, to an error of {errors[2]:.2e}",
            math.log2(errors[1] / errors[2]),
            2,
            0.2,
        )


def pfhub_nucleus(device: str) -> Iterator[Check]:
    with run("pfhub-8a", device, {}) as result:
        # By RK4 with Fourier derivatives.
        yield Check.within("pfhub-8a: solid fraction", result.column("c_mass")[-1] / 1e4, 0.0965, 0.01)
