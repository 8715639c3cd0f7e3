"""Campaigns with a gas, from the file to the report."""

import json
import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import MPIRUN, command, evaluated, load, needs_mpi, run, write

import hgdist
from hgdist import Atom, Control, Gas, InputError, LaserPulse, PhotonTarget, Problem, Pulses, StrongFieldAtom
from hgdist.analysis import plots
from hgdist.analysis.answer import limit_of_yield
from hgdist.analysis.plots.sheets import sheets
from hgdist.engine import idle_workers
from hgdist.physics.accuracy.refinement import within_ionisation_limit
from hgdist.physics.gas.resolution import RATE_TOLERANCE
from hgdist.reading.units import size_of

CELL = """
[system]
atom = "Ar"
approximation = "qrs"

[gas]
pressure = { start = "20 mbar", min = "5 mbar", max = "150 mbar" }
length = "2 mm"
position = "-1 mm"

[field]
waist = "50 um"

[field.pulses.pump]
wavelength = "800 nm"
fwhm = "3 fs"
envelope = "cos2"
energy = "20 uJ"

[target]
kind = "photons"
band = ["28 eV", "38 eV"]
"""
FIXED = CELL.replace('{ start = "20 mbar", min = "5 mbar", max = "150 mbar" }', '"40 mbar"')
# Xenon in a short, blue pulse is the cheapest gas for the Schrödinger equation.
XENON = """
system.atom = "Xe"
gas = { pressure = "10 mbar", length = "0.5 mm" }
field.waist = "50 um"
field.pulses.pump = { wavelength = "500 nm", fwhm = "1.8 fs", envelope = "cos2", intensity = "7e13 W/cm^2" }
target = { kind = "photons", band = ["14 eV", "20 eV"] }
"""
MBAR = size_of("mbar")


@pytest.fixture(scope="module")
def optimised(tmp_path_factory):
    return run(tmp_path_factory.mktemp("cell"), CELL)


@pytest.mark.slow
def test_the_best_pressure_is_that_of_a_scan(optimised, tmp_path):
    best = optimised.best()
    pressure = best.controls["gas.pressure"] / MBAR
    scan = run(tmp_path, FIXED, scan__gas__pressure=[f"{factor * pressure} mbar" for factor in (0.8, 1, 1.2)]).table
    assert best.status == "converged"
    assert scan["pressure"].iloc[0] / MBAR == pytest.approx(pressure)
    assert scan["photons"].iloc[0] == pytest.approx(best.J, rel=0.01)


def test_the_stored_light_is_what_was_counted(optimised):
    best, row = optimised.best(), optimised.table.iloc[0]
    in_band = best.harmonics.sel(photon_energy=slice(28, 38))
    assert in_band.integrate("photon_energy") == pytest.approx(best.J, rel=0.03)
    far_field = best.gas["far_field"].sel(photon_energy=slice(28, 38)).integrate("photon_energy")
    assert (2e-6 * np.pi * far_field["angle"] * far_field).integrate("angle") == pytest.approx(best.J, rel=0.12)
    assert row["pulse_energy"] == pytest.approx(20 * size_of("uJ"), rel=1e-3)
    assert row["efficiency"] == pytest.approx(best.J * 33 * size_of("eV") / row["pulse_energy"], rel=0.1)
    assert best.gas["ionisation"].max() == pytest.approx(row["plasma"], rel=0.015)
    assert best.gas["build_up"].values[[0, -1]] == pytest.approx([0, 1])
    assert best.gas["position"].values[[0, -1]] == pytest.approx([-2, 0], abs=1e-9)
    assert pytest.approx(1, abs=1e-9) == best.problem.evaluate(controls=best.controls).J / best.J


@pytest.mark.slow
def test_the_commands_know_the_gas(optimised):
    folder = optimised.path
    assert re.search(r"gas.pressure = [\d.]+ mbar", command("summary", folder).stdout)
    stress = json.loads(command("stress", folder, "--workers", 0, "--json").stdout)
    assert max(target for _, target in stress["pressure"]) < 1.001 * stress["target"]
    assert len({target for _, target in stress["focus"]}) == 4
    assert "photons per eV in a shot" in command("export", folder, "--what", "harmonics").stdout
    command("report", folder)
    page = (folder / "report.html").read_text()
    assert all(words in page for words in ("photons in a shot", "The yield is limited by", "one active electron"))


@pytest.mark.parametrize("name", ["build_up", "far_field", "gas_intensity", "gas_ionisation"])
def test_each_figure_of_the_gas(name, optimised):
    ax = Figure().subplots()
    assert getattr(plots, name)(optimised.best(), ax) is ax
    assert ax.has_data() and ax.get_xlabel() and ax.get_ylabel()


def metrics(tmp_path, **overrides):
    problem = load(tmp_path, FIXED, **overrides).problem()
    return hgdist.maximize(problem)._measures.metrics


def test_what_limits_the_yield(tmp_path):
    assert "amount of gas" in limit_of_yield(metrics(tmp_path, gas__pressure="2 mbar", gas__length="0.2 mm"))
    weak = metrics(tmp_path, gas__pressure="300 mbar", field__pulses__pump__energy="11 uJ")
    assert "The neutral gas, together with" in limit_of_yield(weak)
    strong = metrics(tmp_path, gas__length="0.03 mm", gas__pressure="150 mbar", field__pulses__pump__energy="45 uJ")
    assert "passes the critical" in limit_of_yield(strong | {"gas_length": 9 * strong["absorption_length"]})
    assert "absorption in the gas" in limit_of_yield(weak | {"coherence_length": 1e12})
    lengths = {"absorption_length": 1, "coherence_length": 0.38, "gas_length": 0.44}
    assert "limited by phase mismatch" in limit_of_yield(weak | lengths)


def test_a_given_field_is_told_of_every_control_that_it_lacks(tmp_path, optimised):
    command("export", optimised.path, "-o", tmp_path / "field.csv")
    path = write(tmp_path, CELL.replace('energy = "20 uJ"', 'energy = "20 uJ"\nwaist = { start = "40 um" }'))
    assert "has no gas.pressure or pump.waist" in command("evaluate", path, "--field", tmp_path / "field.csv").stderr


def test_a_band_beyond_the_cut_off_is_warned_of(tmp_path):
    assert any("cut-off" in each for each in load(tmp_path, FIXED, target__band=["70 eV", "80 eV"]).warnings)


def test_a_pulse_far_beyond_the_limit_on_ionisation_is_brought_back(tmp_path):
    changes = {"field__pulses__pump__energy": {"start": "35 uJ"}, "ensemble__intensity": [1, 1.1]}
    problem = load(tmp_path, CELL, penalties__max_ionisation=0.03, **changes)._plan.base_problem(checked=False)
    pulse = within_ionisation_limit(problem, problem.first_pulse)
    assert problem.summary_of(pulse)["highest_ionisation"] == pytest.approx(0.03, rel=0.05)


@pytest.mark.parametrize(
    ("overrides", "label"),
    [
        ({"field__pulses__pump__energy": "45 uJ", "gas__pressure": "1 mbar"}, "plasma"),
        ({"field__waist": "1 mm", "field__pulses__pump__energy": "8 mJ"}, "self-focusing"),
        ({"target__band": ["12 eV", "20 eV"]}, "threshold"),
    ],
)
@pytest.mark.slow
def test_a_result_outside_the_tested_range_has_a_doubt(tmp_path, overrides, label):
    warnings = hgdist.maximize(load(tmp_path, FIXED, **overrides).problem()).warnings
    assert any(each.startswith(f"{label}: ") for each in warnings)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"40 mbar"', "40", 'gas.pressure: 40 has no unit. Add one, as in "40 mbar"'),
        ('"40 mbar"', '"40 mm"', "gas.pressure: .* is a length, and a pressure is needed"),
        ('"40 mbar"', '"-4 mbar"', "gas.pressure: is -4 mbar"),
        ('length = "2 mm"', "", "gas.length: is missing"),
        ('"Ar"', '"H"', "gas: needs system.atom to be He, Ne, Ar, Kr or Xe"),
        ('"-1 mm"', '"-1 mm"\ntemperature = 293', 'gas.temperature: .* Write "293 K"'),
        ('"-1 mm"', '"-1 mm"\nkerr = 1e-19', "gas.kerr: is 1e-19"),
        ('"-1 mm"', '"-900 mm"', "beyond the limit"),
        ('"38 eV"]', '"38 eV"]\ndetector = 2', "target.detector: is a half-angle of 2 rad"),
        ('"38 eV"]', '"38 eV"]\ndetector = "camera"', 'Give "beam", "axis", or a half-angle'),
        ('"28 eV"', '"5 eV"', "known only from 10 eV"),
        ("[target]", '[ensemble]\nintensity = [1, 1.1]\ncombine = "coherent"\n[target]', "already adds its atoms"),
        ("[target]", "[penalties]\nboundary = 1\n[target]", "penalties.boundary: .* a gas has none"),
    ],
)
def test_bad_input_is_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, FIXED.replace(old, new))


def test_what_needs_a_gas_and_what_a_gas_needs(tmp_path):
    without_gas = re.sub(r"\[gas\].*?\n\n", "", FIXED, flags=re.DOTALL)
    with pytest.raises(InputError, match=r"target.detector: has no effect without a gas"):
        load(tmp_path, without_gas, target__detector="axis")
    without_waist = FIXED.replace('waist = "50 um"', "").replace('energy = "20 uJ"', 'intensity = "2e14 W/cm^2"')
    with pytest.raises(InputError, match=r"field.waist: is missing for the pulse pump"):
        load(tmp_path, without_waist)


def test_pressures_in_other_units(tmp_path):
    units = ("40 mbar", "4 kPa", "4000 Pa", "0.04 bar", "30.00247 Torr", "0.03947693 atm")
    pressures = [load(tmp_path, FIXED, gas__pressure=each).problem().gas.pressure for each in units]
    assert pressures == pytest.approx([40 * MBAR] * 6, rel=1e-6, abs=0)


def test_an_ensemble_over_the_pressure_is_the_mean(tmp_path):
    each = [evaluated(write(tmp_path, FIXED.replace("40 mbar", f"{value} mbar")))["J"] for value in (30, 50)]
    spread = FIXED + '[ensemble]\n"gas.pressure" = ["30 mbar", "50 mbar"]'
    assert evaluated(write(tmp_path, spread))["J"] == pytest.approx(np.mean(each), rel=0.005)


@pytest.mark.slow
def test_scouts_stages_and_a_stored_guess(tmp_path, optimised):
    scouted = run(tmp_path, CELL, starts__count=2, starts__scout=True).best()
    staged = CELL + '[[stages]]\nsystem.approximation = "sfa"\n[[stages]]\n'
    assert pytest.approx(1, abs=0.01) == scouted.J / optimised.best().J
    assert pytest.approx(1, abs=0.01) == run(tmp_path, staged, "staged").best().J / scouted.J
    again = load(tmp_path, CELL, field__guess={"results": str(optimised.path)}).problem()
    assert again.first_pulse.controls == optimised.best().controls


@pytest.mark.slow
def test_a_higher_iteration_limit_goes_on_to_the_same_result(tmp_path, optimised):
    run(tmp_path, CELL, optimizer__max_iterations=1)
    assert run(tmp_path, CELL).best().J == optimised.best().J


@pytest.mark.slow
def test_a_campaign_from_a_function(tmp_path, optimised):
    def problem():
        pump = LaserPulse(wavelength="800 nm", fwhm="3 fs", envelope="cos2", energy="20 uJ")
        pressure = Control(start="20 mbar", min="5 mbar", max="150 mbar")
        return Problem(
            system=StrongFieldAtom("Ar"),
            field=Pulses(pulses={"pump": pump}, waist="50 um"),
            gas=Gas(pressure=pressure, length="2 mm", position="-1 mm"),
            target=PhotonTarget(band=("28 eV", "38 eV")),
        )

    hgdist.run(hgdist.Campaign.from_function(problem), tmp_path / "out", workers=0, quiet=True)
    assert pytest.approx(1, abs=1e-4) == hgdist.open_results(tmp_path / "out").best().J / optimised.best().J
    command("report", tmp_path / "out")


@pytest.mark.slow
def test_the_rate_is_fitted_to_the_schrodinger_equation(tmp_path):
    results = run(tmp_path, XENON, gas__pressure="1e-3 mbar", gas__length="0.01 mm", gas__electrons=1)
    best = results.best()
    alone = Problem(system=Atom("Xe"), field=best.problem.field, target=best.problem.target)
    ionisation = hgdist.maximize(alone)._measures.metrics["ionisation"]
    assert results.table["plasma"].iloc[0] == pytest.approx(ionisation, rel=2 * RATE_TOLERANCE)
    assert "agrees" in command("verify", results.path).stdout


@pytest.mark.cluster
def test_workers_share_the_atoms_and_change_no_digit(tmp_path, monkeypatch):
    from distributed import Client, LocalCluster, get_task_stream

    text = XENON.replace('"10 mbar"', '{ start = "10 mbar" }') + "optimizer.max_iterations = 1"
    alone = run(tmp_path, text).best()
    monkeypatch.setattr(idle_workers, "WORTH_A_TASK", 0)
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, processes=False, dashboard_address=None)
    with cluster, Client(cluster) as client, get_task_stream() as stream:
        shared = hgdist.run(load(tmp_path, text), tmp_path / "shared", client=client, quiet=True).best()
    assert any(str(task["key"]).startswith("evaluate_share") for task in stream.data)
    assert (shared.J, shared.controls) == (alone.J, alone.controls)


@pytest.mark.cluster
@needs_mpi
def test_one_run_of_a_gas_has_work_for_several_ranks(tmp_path):
    """It was once taken for a single task, so that a laptop started one worker, and MPI was told to ask for fewer."""
    done = command("run", write(tmp_path, FIXED), "-o", tmp_path / "mpi", launcher=(MPIRUN, "-n", "3"))
    assert "warning" not in done.stderr
    assert hgdist.open_results(tmp_path / "mpi").best().J == run(tmp_path, FIXED).best().J


@pytest.mark.parametrize(
    ("table", "key", "mixed", "alike"),
    [
        ("scan", "gas.pressure", '{ from = "50 mbar", to = "3 bar", count = 3, spacing = "log" }', '"3000 mbar"'),
        ("scan", "gas.length", '{ from = "500 um", to = "2 mm", count = 4 }', '"2000 um"'),
        ("ensemble", "gas.pressure", '{ from = "900 mbar", to = "1.1 bar", count = 3 }', '"1100 mbar"'),
        ("ensemble", "field.waist", '["49 um", "0.051 mm"]', '"51 um"'),
        ("ensemble", "field.pulses.pump.wavelength", '["790 nm", "0.81 um"]', '"810 nm"'),
        ("ensemble", "field.pulses.pump.energy", '["19 uJ", "0.021 mJ"]', '"21 uJ"'),
        ("ensemble", "gas.position", '{ sigma = "200 um", centre = "-1 mm", count = 2 }', '"-1000 um"'),
    ],
)
def test_values_in_two_units_mean_the_same_as_in_one(table, key, mixed, alike, tmp_path):
    in_one_unit = mixed.replace(re.findall(r'"-?\d[^"]*"', mixed)[1], alike)
    first, second = (load(tmp_path, f'{FIXED}[{table}]\n"{key}" = {each}') for each in (mixed, in_one_unit))
    if table == "scan":
        assert first._plan.scan.axes == second._plan.scan.axes
    else:
        spreads = [each.problem(check=False).ensemble.parameters[key] for each in (first, second)]
        assert spreads[0].members.values == pytest.approx(spreads[1].members.values, rel=1e-12)


@pytest.mark.parametrize("ends", ['from = "50 mbar", to = "3 mm"', 'from = 50, to = "3 bar"'])
def test_a_range_between_two_kinds_of_unit_is_refused(ends, tmp_path):
    with pytest.raises(InputError, match="different kinds of unit"):
        load(tmp_path, f'{FIXED}[scan]\n"gas.pressure" = {{ {ends}, count = 3 }}')


def test_the_figure_of_a_scan_has_one_unit_and_names_the_approximation(tmp_path):
    results = run(tmp_path, FIXED + '[scan]\n"gas.pressure" = ["20 mbar", "0.04 bar"]')
    ax = plots.scan(results, Figure().subplots())
    assert list(ax.lines[0].get_xdata()) == pytest.approx([20, 40])
    assert ax.get_xlabel() == "gas.pressure (mbar)"
    (sheet,) = sheets(results, results.best(), "lab", None, ["scan"])
    assert sheet.title == "Strong-field approximation (qrs)"


class Swing(hgdist.ResponseTarget):
    observable = "acceleration"

    def score(self, times, response):
        return times[1] * np.sum(response**2), 2 * times[1] * response


def test_a_target_with_no_band_says_which_light_is_counted(tmp_path):
    def make_problem():
        pump = LaserPulse(wavelength="800 nm", fwhm="3 fs", envelope="cos2", energy="20 uJ", waist="50 um")
        gas = Gas(pressure="40 mbar", length="2 mm")
        return Problem(system=StrongFieldAtom("Ar"), field=Pulses(pulses={"pump": pump}), gas=gas, target=Swing())

    results = hgdist.run(hgdist.Campaign.from_function(make_problem), tmp_path / "out", workers=0, quiet=True)
    assert results.table["below_threshold"].item() == 0
    assert "for all the light above the ionisation energy" in command("summary", tmp_path / "out").stdout


@pytest.mark.parametrize(
    ("spread", "warns"), [('["40 mbar", "60 mbar"]', True), ('{ sigma = "2 mbar", count = 2 }', False)]
)
def test_an_ensemble_that_replaces_the_scanned_values_gets_a_warning(spread, warns, tmp_path):
    text = f'{FIXED}[scan]\n"gas.pressure" = ["20 mbar", "80 mbar"]\n[ensemble]\n"gas.pressure" = {spread}'
    assert any("replace the scanned" in each for each in load(tmp_path, text).warnings) == warns


@pytest.mark.parametrize(
    ("spread", "message"),
    [('["40 mbar", 50]', "50 has no unit"), ('{ sigma = "2 %", count = 2 }', "no fraction of the value")],
)
def test_an_error_in_an_ensemble_quotes_what_was_written(spread, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load(tmp_path, f'{FIXED}[ensemble]\n"gas.pressure" = {spread}')


def test_a_parameter_may_spread_pressures_in_several_units(tmp_path):
    text = f'{FIXED}[parameters]\nP = "40 mbar"\n[ensemble]\nP = ["40 mbar", "5 kPa", "0.06 bar"]'
    spread = load(tmp_path, text, gas__pressure="P").problem(check=False).ensemble.parameters["P"]
    assert spread.members.values == pytest.approx([40, 50, 60])


@pytest.mark.parametrize(("accuracy", "is_rough"), [(None, False), (1e-2, True)])
def test_a_coarse_accuracy_is_said_to_blur_the_coherence_length(accuracy, is_rough):
    lengths = {"absorption_length": 1, "coherence_length": 50, "gas_length": 6}
    assert ("factor of 2" in limit_of_yield(lengths | {"defocusing": 0, "accuracy": accuracy})) == is_rough
