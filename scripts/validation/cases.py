"""A case is one table or experiment of a source, and one row of the validation page."""

import inspect
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from matplotlib.figure import Figure


@dataclass
class Check:
    """One of our values, and the interval that it must lie in."""

    what: str
    found: float
    low: float
    high: float
    published: float | None = None

    @classmethod
    def near(cls, what: str, found: float, expected: float, margin: float) -> "Check":
        return cls(what, found, expected - margin, expected + margin, expected)

    @classmethod
    def within(cls, what: str, found: float, expected: float, share: float) -> "Check":
        return cls.near(what, found, expected, share * abs(expected))

    @classmethod
    def holds(cls, what: str, is_true: bool) -> "Check":
        """For a claim in words."""
        return cls(what, float(is_true), 1, 1)

    @classmethod
    def shown(cls, what: str, found: float, published: float | None = None) -> "Check":
        """A value that explains the others, and decides nothing."""
        return cls(what, found, -math.inf, math.inf, published)

    @property
    def is_claim(self) -> bool:
        return self.low == self.high == 1 and self.published is None

    @property
    def is_bounded(self) -> bool:
        return math.isfinite(self.low) or math.isfinite(self.high)

    @property
    def passes(self) -> bool:
        return not self.is_bounded or self.low <= self.found <= self.high


@dataclass
class Picture:
    caption: str
    figure: Figure


Findings = Iterator[Check | Picture]
Experiment = Callable[[str], Findings]


@dataclass
class Case:
    name: str
    title: str
    # It takes the device. There is none if we do not repeat the source's experiment.
    experiment: Experiment | None
    # What was run and chosen, or why nothing is.
    method: str
    # Why it misses, if it does.
    cause: str = ""
    # It would take from minutes to hours on software Vulkan, so it runs on a GPU only on request.
    is_slow: bool = False
    is_possible: bool = True


@dataclass
class Source:
    name: str
    title: str
    cases: list[Case] = field(default_factory=list)

    def case(
        self, name: str, title: str, cause: str = "", slow: bool = False
    ) -> Callable[[Experiment], Experiment]:
        """Registers an experiment. Its docstring is the page's account of the method."""

        def register(experiment: Experiment) -> Experiment:
            method = " ".join((inspect.getdoc(experiment) or "").split())
            self.cases.append(Case(name, title, experiment, method, cause, slow))
            return experiment

        return register

    def cannot_repeat(self, name: str, title: str, reason: str) -> None:
        self.cases.append(Case(name, title, None, reason, is_possible=False))

    def leaves_out(self, name: str, title: str, reason: str) -> None:
        self.cases.append(Case(name, title, None, reason))
