"""Campaigns whose fields are waveforms or shaped lasers."""

import io
import json

import numpy as np
import pytest
from support import LADDER, SHAPED, WAVEFORM, command, evaluated, fingerprint, load, run, write

from hgdist import InputError
from hgdist.physics.evaluation import Evaluation

FIXED = LADDER + '[field]\nwaveform = "0.05*sin(pi*t/60)^2*sin(t - 30 + p)"\n[parameters]\np = 0\n'


@pytest.mark.parametrize("text", [WAVEFORM, SHAPED], ids=["waveform", "shaped"])
@pytest.mark.slow
def test_a_longer_run_goes_on_to_the_unbroken_result(text, tmp_path):
    search = {"starts__count": 2, "starts__generations": 1}
    run(tmp_path, text, optimizer__max_iterations=2, **search)
    best = run(tmp_path, text, **search).best()
    run(tmp_path, text, "unbroken", **search)
    assert fingerprint(tmp_path / "out") == fingerprint(tmp_path / "unbroken")
    (first, *_) = json.loads(command("summary", tmp_path / "out", "--json").stdout)["runs"]
    assert first["controls"] == best.controls != {}
    assert first["gain"] > 1
    assert best.problem.evaluate(controls=best.controls).J == best.J
    assert "agrees" in command("verify", tmp_path / "out", "--top", 1).stdout
    command("export", tmp_path / "out", "-o", tmp_path / "field.csv")
    for option in ("--field", tmp_path / "field.csv"), ("--set", "field.guess={results='out'}"):
        assert evaluated(tmp_path / "campaign.toml", *option)["J"] == pytest.approx(best.J, rel=1e-4)


def test_controls_are_shown_as_they_were_written(tmp_path):
    results = run(tmp_path, WAVEFORM, controls__A__max="2e14 W/cm^2")
    assert "controls: A = 2e14 W/cm^2, p = " in command("summary", tmp_path / "out").stdout
    assert results.table["controls.A"].iloc[0] == pytest.approx(0.07549, rel=1e-4)
    assert set(evaluated(tmp_path / "campaign.toml", "--gradient")["control_gradient"]) == {"A", "p"}


def test_the_mask_gives_the_pulse(tmp_path):
    best = run(tmp_path, SHAPED).best()
    text = command("export", tmp_path / "out", "--what", "mask").stdout
    wavelength, phase, transmission = np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1).T
    w = np.linspace(0.01, 2.4, 2000)
    mask = np.interp(45.5633525 / w, wavelength, transmission) * np.exp(
        1j * np.interp(45.5633525 / w, wavelength, phase)
    )
    spectrum, t = np.exp(-0.5 * ((w - 1) / 0.2) ** 2), best.times
    field = 0.1 * (np.exp(-1j * np.outer(t - 30, w)) @ (spectrum * mask)).real / spectrum.sum()
    assert np.ptp(phase) > 0.1
    assert field[(t > 6) & (t < 54)] == pytest.approx(best.field[(t > 6) & (t < 54)], abs=2e-6)


def test_a_simulation_is_one_sweep_and_its_check(tmp_path, monkeypatch):
    sweeps, begin = [], Evaluation.__init__
    monkeypatch.setattr(
        Evaluation, "__init__", lambda *arguments, **keywords: (sweeps.append(1), begin(*arguments, **keywords))[1]
    )
    results = run(tmp_path, FIXED + "[scan]\np = [0, 1, 2]", time__step=0.1)
    assert len(sweeps) == 2 * 3
    row = results.table.iloc[0]
    assert (row["status"], row["iterations"], row["gain"], results.warnings) == ("simulated", 0, 1, [])
    assert row["peak_intensity"] == pytest.approx(0.05**2 * 3.50945e16, rel=1e-3)
    assert row["pulse_duration"] == pytest.approx(60 * (1 - 2 / np.pi * np.arcsin(0.5**0.25)), rel=1e-3)
    assert row["carrier"] == pytest.approx(1, rel=1e-3)


def test_stages_pass_between_the_forms(tmp_path):
    stages = '[[stages]]\n[[stages]]\ncontrols.A.start = 0.1\n[[stages]]\nfield.filter = "1e4*band(w, 0.5, 2.3)"\n'
    best = run(tmp_path, WAVEFORM + stages).best()
    first = np.flatnonzero(best.history_stage == 1)[0]
    assert best.history[first] == pytest.approx(best.history[first - 1], rel=1e-4)
    assert best.controls == {}
    assert best.history[first] < best.J


def test_bounds_in_wavelengths_and_a_fluence_in_joules(tmp_path):
    field = (
        load(
            tmp_path,
            WAVEFORM,
            controls__p={"start": "800 nm", "min": "700 nm", "max": "900 nm"},
            field__fluence="1.6978 J/cm^2",
            time__duration="60 au",
            system__energies=[0, "1.05 au", "2 au", "3 au"],
            target__filter="gauss(w, 3 au, 0.1 au)",
        )
        .problem()
        .field
    )
    assert (field.controls["p"].min, field.fluence) == pytest.approx((45.56335 / 900, 1), rel=1e-4)


@pytest.mark.parametrize(
    ("text", "overrides", "message"),
    [
        (WAVEFORM, {"controls.A.start": 1}, "controls.A: start is 1, outside its bounds"),
        (WAVEFORM, {"controls.b": 1}, "controls.b: nothing uses this control"),
        (WAVEFORM + "[parameters]\np = 1", {}, "controls.p: is also a parameter"),
        (WAVEFORM, {"controls.A.min": "1 D"}, "mixes a dipole with a field"),
        (WAVEFORM, {"A": 1}, "Set controls.A.start"),
        (WAVEFORM, {"field.vector_potential": "A*p*q"}, "goes under .controls."),
        (WAVEFORM, {"field.zero_ends": True}, "does not go with a waveform"),
        (SHAPED, {"field.shaper.from": 5, "field.shaper.to": 6}, "Move from and to onto the spectrum"),
        (SHAPED, {"field.shaper.pixels": 1}, "has 1 pixels"),
        (SHAPED, {"field.spectrum": 1}, "has no end"),
        (SHAPED, {"field.phase": "0.002 fs^2*(w - 1)^2"}, 'Write "0.002 fs2"'),
        (FIXED, {"starts.count": 3}, "the pulse is fixed"),
    ],
)
def test_bad_input(text, overrides, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text, **overrides)


@pytest.mark.parametrize(
    ("text", "setting", "message"),
    [
        (FIXED, "field.waveform=0.1*sin(pi*t/60)^2", "area is not zero"),
        (FIXED, "field.waveform=0.1*cos(pi*t/3)", "abruptly"),
        (SHAPED, "field.phase=60*(w - 1)^2", "spills into the taper"),
    ],
)
def test_warnings(text, setting, message, tmp_path):
    assert message in command("check", write(tmp_path, text), "--set", setting).stderr
    assert command("check", write(tmp_path, text)).stderr == ""
