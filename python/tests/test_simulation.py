"""`spinodal.Simulation`, which steps a config in memory."""

import _thread
import doctest
import logging
import sys
import threading
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from IPython.core.formatters import DisplayFormatter

import spinodal
from spinodal import InputError, Simulation

Config = dict[str, Any]
# Overrides for a run that goes on until the test interrupts it.
ENDLESS = {"time.dt": 1e-3, "time.end": 1e8}


def test_a_wave_that_is_set_grows_at_the_rate_of_linear_theory(config: Config, device: str) -> None:
    sim = Simulation(config, device, overrides={"initial.c": 0, "time.tolerance": 1e-5})
    sim.advance_to(2)
    k = 2 * np.pi / 8
    wave = np.cos(k * sim.coordinates["y"])[:, None] * np.ones(24)
    sim["c"] = 0.5 + 1e-3 * wave
    sim.advance_to(7)
    assert sim.time == 7
    np.testing.assert_allclose(sim["c"] - 0.5, 1e-3 * np.exp(5 * k**2 * (1 - k**2)) * wave, atol=2e-5)


def test_a_simulation_gives_what_a_run_writes(config: Config) -> None:
    sim = Simulation(config, "cpu", overrides={"time.dt": 0.1})
    sim.advance_to()
    run = spinodal.run(config, device="cpu", overrides={"time.dt": 0.1})
    np.testing.assert_allclose(sim["c"], np.load("runs/config/final/c.npy"), atol=1e-6)
    assert list(sim.measure()) == list(run.diagnostics)
    assert sim.measure() == pytest.approx({name: row[-1] for name, row in run.diagnostics.items()}, rel=1e-4)


@pytest.mark.parametrize("dtype", [bool, "u1", ">i4", "f2", "f4", ">f8", np.longdouble, object])
def test_any_dtype_and_order_is_taken(config: Config, dtype: Any) -> None:
    values = np.random.default_rng(1).integers(0, 2, (16, 24))
    sim = Simulation(config, "cpu", overrides={"precision": "f64"})
    for given in (np.asfortranarray(values.astype(dtype)), np.repeat(values, 2, 1).astype(dtype)[:, ::2]):
        sim["c"] = given
        np.testing.assert_allclose(sim["c"], values, atol=1e-12)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (np.zeros((24, 16)), r"\(24, 16\), but the grid needs \(16, 24\)\n.*\.T"),
        (np.zeros(24), r"the shape is \(24,\)"),
        (np.where(np.arange(384).reshape(16, 24) == 50, np.inf, 0), r"the value at \[2, 2\] is inf"),
        (np.ma.masked_all((16, 24)), "is NaN"),
        (np.zeros((16, 24), complex), "complex128"),
        ("0.5*x", "dtype"),
        ([[1, 2], [3]], "no array of numbers"),
        (1e300, "not finite"),
        (2.0, "outside its bounds"),
    ],
)
def test_bad_values_are_refused_and_change_nothing(config: Config, values: Any, cause: str) -> None:
    sim = Simulation(config, "cpu", overrides={"model.bounds": [0, 1]})
    before = sim["c"]
    with pytest.raises(InputError, match=cause):
        sim["c"] = values
    np.testing.assert_array_equal(sim["c"], before)
    with pytest.raises(KeyError, match="use one of: c"):
        sim["C"]


def test_a_blow_up_is_not_handed_over_as_a_field(config: Config) -> None:
    config |= {"model": {"type": "custom", "fields": {"c": {"rate": "c^2"}}}, "time": {"end": 9, "dt": 0.01}}
    sim = Simulation(config, "cpu")
    with pytest.raises(spinodal.RunError, match="finite"):
        sim.advance_to()
        sim["c"]


def test_the_last_fraction_that_is_not_set_takes_up_the_rest() -> None:
    sim = Simulation("ternary-2d", "cpu", overrides={"grid.cells": (8, 8)})
    sim.update({"c1": 0.2, "c2": 0.3})
    sim["c3"] = 0.7
    assert [sim[name].mean() for name in sim] == pytest.approx([0.2, 0.1, 0.7], abs=1e-6)
    with pytest.raises(InputError, match="sum to 1"):
        sim.update({"c1": 0.5, "c2": 0.5, "c3": 0.5})


def test_a_config_takes_numpy_and_paths(config: Config) -> None:
    field = np.random.default_rng(1).random((16, 24))
    mask = np.arange(384).reshape(16, 24) % 24 < 20
    Path("ramp.csv").write_text("Heating\ntime;power;T\n0;9;1,5\n10;9;2,5\n;;\n")
    config |= {"initial": {"c": field}, "mask": mask, "seed": np.uint8(3)}
    config |= {"tables": {"T": {"file": Path("ramp.csv"), "columns": np.array([1, 3])}}}
    config["grid"]["cells"] = np.array([24, 16])
    config["model"]["kappa"] = np.float32(0.5)
    sim = Simulation(config, "cpu", overrides={"output.integrals.heat": "T(t + 5)"})
    np.testing.assert_allclose(sim["c"], np.where(mask, field, np.nan), rtol=1e-6)
    assert sim.measure()["heat"] == pytest.approx(2 * 320)
    # What was read can be written back, with its NaN outside the mask.
    sim["c"] = 0.5 * sim["c"]
    assert sim.measure()["c_mass"] == pytest.approx(0.5 * field[mask].sum())
    for value, cause in [(lambda c: c, "model.kappa: a config cannot hold"), (-1, "must be positive")]:
        with pytest.raises(InputError, match=cause):
            Simulation(config, overrides={"model.kappa": value})


def test_other_threads_run_and_ctrl_c_leaves_the_simulation_usable(config: Config, device: str) -> None:
    sim = Simulation(config, device, overrides=ENDLESS)
    sim.step()
    # The timer only fires if the call lets go of the GIL.
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        sim.advance_to()
    stopped = sim.time
    mass = sim.measure()["c_mass"]
    sim.advance_to(stopped + 0.01)
    assert 1e-3 < stopped < sim.time and sim.measure()["c_mass"] == pytest.approx(mass)


def test_a_notebook_shows_its_picture_and_its_progress(
    config: Config, monkeypatch: pytest.MonkeyPatch, capsys: pytest.CaptureFixture[str]
) -> None:
    sim = Simulation(config, "cpu", overrides={**ENDLESS, "output.frames": False})
    assert DisplayFormatter().format(sim)[0]["image/png"]
    first = sim.picture()
    sim["c"] = sim["c"][::-1, ::-1]
    assert first.startswith(b"\x89PNG") and sim.picture() != first

    # The package takes a loaded ipykernel for a notebook.
    monkeypatch.setitem(sys.modules, "ipykernel", sys)
    monkeypatch.setattr("spinodal._progress.DELAY_SECONDS", 0.01)
    threading.Timer(0.6, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        sim.advance_to()
    assert "of 1e+08" in capsys.readouterr().err


def test_warnings_reach_the_log(config: Config, caplog: pytest.LogCaptureFixture) -> None:
    with caplog.at_level(logging.WARNING, "spinodal"):
        Simulation(config, "cpu", overrides={"model.kappa": 0.01})
    assert "thinner than the grid resolves" in caplog.text


def test_the_presets_and_the_example_in_the_package_docstring() -> None:
    assert "pfhub-1a" in spinodal.presets() and spinodal.preset("pfhub-1a")["grid"]["size"] == [200, 200]
    assert doctest.testmod(spinodal) == (0, 4)


def test_phases_gives_the_lever_rule_of_a_quench() -> None:
    found = spinodal.phases("spinodal-2d", overrides={"initial.c": 0.4})
    assert found["is_spinodal"]
    assert [phase["fraction"] for phase in found["phases"]] == pytest.approx([0.4, 0.6], abs=1e-6)
