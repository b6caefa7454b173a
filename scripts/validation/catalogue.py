"""Gathers the cases from their modules, and finds them by name."""

import importlib

from cases import Case
from sources import ENGINE, HUANG, ON_THE_PAGE, PFHUB

# In the order of the page's rows.
MODULES = """
ji boyer_minjeaud boyer_flow yang boyer_refinement sharma engblom engblom_flow huang huang_bubble films ionic
pfhub coupled kinetics references lens coarsening wetting vortex bubbles laplace large steps
adaptive kills memory ranks
"""
SOURCES = [*ON_THE_PAGE, ENGINE]

for module in MODULES.split():
    importlib.import_module(module)
# The cases of these are spread over several modules.
for source in (HUANG, PFHUB):
    source.cases.sort(key=lambda case: case.title)


def select(name: str) -> list[Case]:
    """A name stands for a source or a case, or else for the cases whose names start with it."""
    named = [case for source in SOURCES for case in source.cases if name in (source.name, case.name)]
    return named or [case for source in SOURCES for case in source.cases if case.name.startswith(f"{name}-")]
