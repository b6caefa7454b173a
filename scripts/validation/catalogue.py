"""Gathers the cases from their modules, and finds them by name."""

import importlib

from cases import Case
from sources import ENGINE, HUANG, PFHUB, PUBLISHED_SOURCES

# Importing a module registers its cases, so this is the order of the rows on the page.
MODULES = """
ji boyer_minjeaud boyer_flow yang boyer_refinement sharma engblom engblom_flow huang huang_bubble films ionic
pfhub coupled kinetics references lens coarsening wetting examples calphad vortex bubbles laplace large steps
short_history adaptive kills memory ranks
"""
SOURCES = [*PUBLISHED_SOURCES, ENGINE]

for module in MODULES.split():
    importlib.import_module(module)
# The cases of these two sources are spread over several modules. Their titles start with a section's number.
for source in (HUANG, PFHUB):
    source.cases.sort(key=lambda case: case.title)


def select(name: str) -> list[Case]:
    """The cases of the source or the case with this name, or failing that, the cases named `name-...`."""
    exact = [case for source in SOURCES for case in source.cases if name in (source.name, case.name)]
    if exact:
        return exact
    return [case for source in SOURCES for case in source.cases if case.name.startswith(f"{name}-")]
