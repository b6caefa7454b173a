"""The model `alloy` and `spinodal phases` against pycalphad, on the databases that pycalphad installs with."""

import importlib
import json
import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from cases import Check, Findings
from runs import run
from sources import LAWS

MOLAR_VOLUME = 1e-5
# Each case is a database, a phase, a temperature, and the mole fraction of each element.
CASES = [
    ("Cr-Fe-Ni_shallow_bcc.tdb", "BCC_A2", 773, {"CR": 0.45, "FE": 0.55}),
    ("Cr-Fe-Ni_shallow_bcc.tdb", "BCC_A2", 773, {"CR": 0.45, "NI": 0.03, "FE": 0.52}),
    ("crtiv_ghosh.tdb", "BCC_A2", 900, {"CR": 0.4, "TI": 0.5, "V": 0.1}),
    ("crtiv_ghosh.tdb", "BCC_A2", 600, {"CR": 0.2, "TI": 0.5, "V": 0.3}),
    ("alcrni.tdb", "FCC_A1", 400, {"AL": 0.03, "CR": 0.04, "NI": 0.93}),
    ("alcrni.tdb", "LIQUID", 2000, {"AL": 0.3, "CR": 0.3, "NI": 0.4}),
]


def find_phases(config: dict[str, Any]) -> Any:
    """What `spinodal phases --json` prints for a config."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "alloy.json"
        path.write_text(json.dumps(config), "utf-8")
        return json.loads(subprocess.check_output([os.environ["SPINODAL"], "phases", str(path), "--json"]))


@LAWS.case("calphad", "Alloys against pycalphad", slow=True)
def alloys(device: str) -> Findings:
    """The Gibbs energy of a uniform alloy in a run, and its coexisting phases from `spinodal phases`. pycalphad
    finds both with that phase alone."""
    pycalphad = importlib.import_module("pycalphad")
    variables = pycalphad.variables
    for file, phase, kelvin, fractions in CASES:
        path = Path(pycalphad.__path__[0]) / "tests" / "databases" / file
        database = pycalphad.Database(str(path))
        elements = list(fractions)
        label = f"{phase} of {'–'.join(map(str.title, elements))} at {kelvin} K"
        config = {
            "grid": {"cells": [4], "size": [1]},
            "model": {
                "type": "alloy",
                "database": str(path),
                "phase": phase,
                "elements": elements,
                "kelvin": kelvin,
                "molar_volume": MOLAR_VOLUME,
                "kappa": 1e-10,
                "diffusivity": [1e-20] * len(elements),
            },
            "initial": {element: fractions[element] for element in elements[:-1]},
            "time": {"end": 1},
        }

        components = elements + (["VA"] if "VA" in database.elements else [])
        model = pycalphad.Model(database, components, phase)
        sites = {site: fractions.get(site.species.name, 1.0) for site in model.site_fractions}
        energy = model.GM.subs({**sites, variables.T: kelvin})
        uniform = float(energy.subs(dict.fromkeys(energy.free_symbols, 0)))
        with run(config, device, {}) as result:
            found = result.column("energy")[0] * MOLAR_VOLUME
        yield Check.near(f"{label}: error of the energy, in J/mol", found - uniform, 0, 0.1)

        conditions = {variables.X(element): fractions[element] for element in elements[:-1]}
        conditions |= {variables.T: kelvin, variables.P: 101325, variables.N: 1}
        theirs = pycalphad.equilibrium(database, components, [phase], conditions)
        rows = np.column_stack(
            [theirs.X.sel(component=elements).values.squeeze(), theirs.NP.values.squeeze()]
        )
        expected = np.array(sorted(rows[~np.isnan(rows[:, -1])].tolist()))
        ours = [[*entry["fields"].values(), entry["fraction"]] for entry in find_phases(config)["phases"]]
        error = np.abs(np.array(sorted(ours)) - expected).max() if len(ours) == len(expected) else np.inf
        yield Check.near(f"{label}: largest error of its phases, {len(expected)} in all", error, 0, 1e-4)
