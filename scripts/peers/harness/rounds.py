"""Interleaves measurements, so that a drift in the machine's speed falls on all of them alike."""

from collections.abc import Callable, Mapping

from harness.processes import say


def interleave(
    title: str, rounds: int, contestants: Mapping[str, Callable[[], float]]
) -> dict[str, list[float]]:
    samples: dict[str, list[float]] = {name: [] for name in contestants}
    for index in range(rounds):
        # Every other round runs backwards, so that nobody always goes first.
        for name in list(contestants)[:: -1 if index % 2 else 1]:
            samples[name].append(contestants[name]())
        latest = ", ".join(f"{name} {values[-1]:.3g}" for name, values in samples.items())
        say(f"{title}, round {index + 1} of {rounds}: {latest}")
    return samples
