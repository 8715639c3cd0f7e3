"""Campaigns with two fields, and with decay."""

import json

import numpy as np
import pytest
import xarray
from support import CAMPAIGNS, GRID, SHAPED, SMALL, command, evaluated, fingerprint, load, run

import hgdist
from hgdist import InputError
from hgdist.physics import optics
from hgdist.physics.accuracy.measures import observe

DIPOLE_Y = 'dipole_y = [[0, "1j", 0], ["-1j", 0, 1], [0, 1, 0]]'
TWO = (
    SMALL.replace("[time]", DIPOLE_Y + "\n[time]")
    + '[field_y]\nfilter = "gauss(w, 1.1, 0.2)"\nguess = "gauss(w, 1, 0.1)"\n'
)
DECAY = SMALL.replace(
    "[time]", 'decay = [{ from = 2, to = 0, lifetime = "1 fs" }, { from = 1, to = 1, rate = 0.03 }]\n[time]'
)


@pytest.mark.parametrize(
    "text", [TWO, DECAY, TWO.replace("[time]", 'temperature = "3e4 K"\n[time]')], ids=["two fields", "decay", "both"]
)
@pytest.mark.slow
def test_the_whole_way(text, tmp_path):
    search = {"starts__count": 2, "starts__generations": 1}
    run(tmp_path, text, optimizer__max_iterations=2, **search)
    best = run(tmp_path, text, optimizer__max_iterations=4, **search).best()
    run(tmp_path, text, "unbroken", optimizer__max_iterations=4, **search)
    assert fingerprint(tmp_path / "out") == fingerprint(tmp_path / "unbroken")
    assert "agrees" in command("verify", tmp_path / "out", "--top", 1).stdout
    for what, units in ("field", "atomic"), ("time", "lab"):
        command("export", tmp_path / "out", "--what", what, "--units", units, "-o", tmp_path / "f.csv")
        guesses = ["--set=field.guess=f.csv", *["--set=field_y.guess={results='out'}"] * ("field_y" in text)]
        for options in ["--field", tmp_path / "f.csv"], guesses:
            assert evaluated(tmp_path / "campaign.toml", *options)["J"] == pytest.approx(best.J, rel=1e-8)
    assert json.loads(command("stress", tmp_path / "out", "--json", "--workers", 0).stdout)[
        "larger_model"
    ] == pytest.approx(best.terms["target"], rel=1e-3)
    assert best.populations().sum("level").values == pytest.approx(1)
    stored = xarray.open_zarr(tmp_path / "out" / "results.zarr").sel(run=best.id)
    assert ("field_y" in stored) == ("field_y" in text)
    if "field_y" in text:
        assert stored["response_y"].values.tolist() == best.response_y.tolist()
    else:
        assert np.trace(best.density_matrix(every=50).values, axis1=1, axis2=2) == pytest.approx(1)
        with pytest.raises(InputError, match="no wave function"):
            best.wave_function()


@pytest.mark.slow
def test_the_figures_of_both(tmp_path):
    run(tmp_path, TWO, system__dephasing_time=50)
    assert "polarisation.png" in command("plot", tmp_path / "out").stdout


def test_two_shapers_give_two_masks(tmp_path):
    text = SHAPED + "[field_y]" + SHAPED.partition("[field]")[2]
    best = run(tmp_path, text, system__dipole_y=np.ones((4, 4)), optimizer__max_iterations=2).best()
    header, first, *_ = command("export", tmp_path / "out", "--what", "mask").stdout.splitlines()
    assert dict(zip(header.split(","), map(float, first.split(","))))["phase_y (rad)"] == pytest.approx(
        best.controls["y.phase_4"]
    )


@pytest.mark.slow
def test_counter_rotating_colours_obey_their_selection_rule():
    problem = hgdist.load_campaign(
        CAMPAIGNS / "bicircular.toml", {"controls.mix.start": "45 deg", "length": "20 fs"}
    ).problem()
    response, orders = observe(problem, problem.first_pulse).response, problem.frequencies / 0.056954
    power = optics.power(problem.grid.fourier(np.sin(np.pi * problem.times / problem.duration) ** 2 * response))
    for third in (3, 6, 12, 15):
        lower, forbidden, upper = (1.0 * (np.abs(orders - third - shift) < 0.15) for shift in (-1, 0, 1))
        assert forbidden @ power < 0.1 * min(lower @ power, upper @ power)
        assert (
            optics.ellipticity(problem.grid, response, lower)
            < -0.7
            < 0.7
            < optics.ellipticity(problem.grid, response, upper)
        )


@pytest.mark.parametrize(
    ("text", "overrides", "message"),
    [
        (DECAY, {"system.decay.0.from": 3}, "system.decay.0: from: there is no level 3"),
        (DECAY, {"system.decay.1.rate": "1 THz"}, "factor 2 pi"),
        (DECAY, {"system.decay.1.rate": -1}, "positive"),
        (DECAY, {"system.decay.0.rate": 1}, "one of rate, lifetime and dephasing_time"),
        (DECAY, {"system.temperature": 300}, "For kelvin"),
        (DECAY, {"system.temperature": "300 K", "system.initial": 1}, "Keep one"),
        (DECAY, {"system.lindblad": [[[0, 1], [0, 0]]]}, "must be 3 by 3"),
        (GRID, {"system.dephasing_time": 9, "system.x.points": 128}, "system.levels"),
        (SMALL, {"field_y.filter": 1}, "Give system.dipole_y"),
        (SMALL, {"target.polarisation": "both"}, "Give system.dipole_y"),
        (TWO, {"target.polarisation": "clockwise"}, "no helicity"),
    ],
)
def test_bad_input(text, overrides, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text, **overrides)
