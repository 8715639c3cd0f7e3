"""A campaign that is written in laboratory units is answered in them."""

import io
import json
import re

import numpy as np
import pytest
import xarray
import zarr
from matplotlib.figure import Figure
from support import DATA_SHEET, LADDER, SMALL_ATOM, TWO_COLOURS, WAVEFORM, command, load, run, write

import hgdist
from hgdist.analysis import plots
from hgdist.analysis.tables import TextTable
from hgdist.store.metrics import METRICS

SCAN = '[scan]\n"field.pulses.pump.intensity" = { from = "1e14 W/cm^2", to = "1.5e14 W/cm^2", count = 2 }'


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("atom")
    started = command("run", write(folder, SMALL_ATOM + SCAN), "-o", folder / "out", "--workers", "0")
    assert "The pulse at the first scan point:" in started.stderr
    assert "peak intensity 1e14 W/cm^2" in started.stderr
    return hgdist.open_results(folder / "out")


def test_the_exported_harmonics_add_up_to_the_photons(results):
    done = command("export", results.path, "--what", "harmonics")
    assert "note: The rows at the laser's own colours are not the emitted light." in done.stderr
    text = done.stdout
    assert text.startswith("photon energy (eV),harmonic order,photons per eV\n")
    energy, order, photons = np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1).T
    assert energy / order == pytest.approx(1239.842 / 400)
    best = results.best()
    low, high = np.array(best.problem.target.edges) * 27.211386
    assert (low, high) == pytest.approx((6 * 3.0996, 8 * 3.0996), rel=1e-4)
    fine = np.linspace(low, high, 2000)
    assert np.trapezoid(np.interp(fine, energy, photons), fine) / best.J == pytest.approx(1, rel=0.01)
    assert best.harmonics.values.tolist() == photons.tolist()
    assert (best.harmonics.units, best.harmonics.photon_energy.units) == ("1/eV", "eV")


def test_the_summary_is_in_laboratory_units(results):
    text = command("summary", results.path).stdout
    assert re.search(r"photons +peak_intensity \(W/cm\^2\) +fluence \(J/cm\^2\) +ionisation \(%\)", text)
    assert "1.5e14 W/cm^2" in text
    (best, _) = json.loads(command("summary", results.path, "--json").stdout)["runs"]
    assert best.keys() | best["terms"].keys() >= METRICS.keys()
    assert best["photons"] == best["J"]


def test_every_stored_variable_has_its_units(results):
    data = xarray.open_zarr(results.path / "results.zarr")
    assert [name for name, variable in data.variables.items() if "units" not in variable.attrs] == []
    assert (data.time.units, data.peak_intensity.units, data.photons.units) == ("atomic_unit_of_time", "W/cm^2", "1")
    record = zarr.open(zarr.storage.ZipStore(results._ranking.folder.record(results.best().id)), mode="r")
    assert record["field"].attrs["units"] == "atomic_unit_of_electric_field"


@pytest.mark.slow
def test_the_report_leads_with_the_answer(results):
    command("report", results.path)
    page = re.sub(r"base64,[^\"]*", "", (results.path / "report.html").read_text())
    places = [
        page.index(each)
        for each in ("photons per atom between 18.6 and 24.8 eV", "Settings for the laser", "The spectrum", "<details>")
    ]
    assert places == sorted(places)
    assert "1.5×10¹⁴ W/cm²" in page
    assert page.count("<table>") == 2  # One has the pulse, and one the scan.
    for absent in ("150000000000000", "against its fluence", "after each iteration", "Failed runs"):
        assert absent not in page


@pytest.mark.parametrize(
    "plot", [plots.harmonics, plots.band, plots.pulse, plots.laser, plots.burst, plots.field, plots.response]
)
def test_two_runs_on_one_set_of_axes_differ_in_colour(plot, results):
    ax = Figure().subplots()
    for each in results:
        plot(each, ax)
    named = [line for line in ax.lines if "W/cm^2" in line.get_label()]
    assert len({line.get_color() for line in named}) == 2
    assert {line.get_label() for line in named} <= {text.get_text() for text in ax.get_legend().get_texts()}


def test_the_band_marks_what_is_suppressed(tmp_path):
    best = run(
        tmp_path, WAVEFORM, target__filter="gauss(w, 3, 0.1) - gauss(w, 2, 0.1)", optimizer__max_iterations=0
    ).best()
    ax = plots.band(best, Figure().subplots())
    assert ax.get_yscale() == "linear"
    assert {"target", "suppressed"} <= {text.get_text() for text in ax.get_legend().get_texts()}
    assert ax.get_xlim()[0] < 2 * 27.2 < 3 * 27.2 < ax.get_xlim()[1]


def test_a_burst_is_ranked_by_its_duration_and_satellite(tmp_path):
    run(tmp_path, DATA_SHEET.replace("harmonic = 3", ""), target__kind="burst", target__band=["4 eV", "6 eV"])
    assert "burst_duration (as)  satellite (%)" in command("summary", tmp_path / "out").stdout


def test_a_campaign_in_atomic_units_stays_in_them(tmp_path):
    run(tmp_path, LADDER + '[field]\nwaveform = "0.1*sin(pi*t/60)^2*cos(t + 30 deg)"')
    assert "J/cm" not in command("summary", tmp_path / "out").stdout


def test_stress_lets_a_locked_harmonic_drift_as_a_real_one_does(tmp_path):
    run(tmp_path, TWO_COLOURS, time__step=3)
    found = json.loads(command("stress", tmp_path / "out", "--json", "--workers", "0").stdout)
    common = {"time__step": 3, "time__duration": f"{hgdist.open_results(tmp_path / 'out').best().problem.duration} au"}

    def moved(**changes):
        return load(tmp_path, TWO_COLOURS, **common, **changes).problem().evaluate().J

    assert dict(found["phase"])[0.3] / moved(field__pulses__pump__cep=0.3) == pytest.approx(1, rel=1e-9)
    assert dict(found["delay"])[-50] / moved(field__pulses__blue__delay="-50 as") == pytest.approx(1, rel=1e-9)
    text = command("stress", tmp_path / "out").stdout
    assert "which its locked colours follow" in text
    assert "a jitter of 50 as" in text


def test_stress_says_which_drift_it_tried_for_a_formula(tmp_path):
    run(tmp_path, WAVEFORM, optimizer__max_iterations=0)
    assert "0.3 rad in every colour" in command("stress", tmp_path / "out", "--workers", "0").stdout


def test_the_plateau_and_not_the_laser_fills_the_figure_of_the_harmonics(results):
    best = results.best()
    top = plots.harmonics(best, Figure().subplots()).get_ylim()[1]
    spectrum = best.harmonics
    assert spectrum.where(spectrum.order > 2.5).max() < top < spectrum.max()


def test_a_table_goes_on_below_where_the_terminal_ends(results, monkeypatch):
    def first_table(columns):
        monkeypatch.setenv("COLUMNS", str(columns))
        printed = command("summary", results.path).stdout
        return printed.partition("by J:\n")[2].partition("\nThe best run")[0].strip()

    whole = first_table(1000).splitlines()
    folded = first_table(80)
    assert max(map(len, folded.splitlines())) <= 80 < len(whole[0])
    first, *rest = (part.splitlines() for part in folded.split("\n\n"))
    for index, row in enumerate(whole):
        assert {part[index].split()[0] for part in rest} == {row.split()[1]}
        assert first[index].split() + [cell for part in rest for cell in part[index].split()[1:]] == row.split()


def test_an_empty_column_does_not_go_on_below():
    header = ["run", "status", "doubts"]
    assert TextTable(header, [["a1", "converged", ""]]).plain(16) == "run  status\na1   converged"
    assert TextTable(header, [["a1", "converged", "step"]]).plain(16).endswith("\n\nrun  doubts\na1   step")


def test_the_figure_of_the_harmonics_marks_the_laser_s_own_light(results):
    ax = plots.harmonics(results.best(), Figure().subplots())
    (span,) = (each for each in ax.patches if each.get_label() == "outside the model")
    assert span.get_width() == pytest.approx(1.5 * 1239.842 / 400, rel=0.1)


def test_a_scan_marks_the_runs_that_failed_a_check(tmp_path):
    results = run(tmp_path, SMALL_ATOM + '[scan]\n"system.l_max" = [3, 16]')
    (crosses,) = (each for each in plots.scan(results, Figure().subplots()).lines if each.get_marker() == "x")
    assert list(crosses.get_xdata()) == [3]


def test_the_laser_s_figure_has_the_starting_phase(tmp_path):
    best = run(tmp_path, TWO_COLOURS + 'cep = { start = "20 deg" }', optimizer__max_iterations=1).best()
    ax = plots.laser(best, Figure().subplots())
    assert "starting phase" in ax.get_legend_handles_labels()[1]
    assert len({line.get_color() for line in ax.figure.axes[1].lines}) == 2
