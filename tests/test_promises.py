"""The public names are there and are described, and the numbers of a revision stay what they are."""

import inspect
from importlib import import_module

import pytest
from support import DATA_SHEET, GRID, ROOT, SCANNED, SHAPED, SMALL, SMALL_ATOM, WAVEFORM, load, run

import hgdist
from hgdist.campaign.identity import stages_digest

PUBLIC = {
    f"{module}.{name}": getattr(import_module(module), name)
    for module in ("hgdist", "hgdist.analysis", "hgdist.analysis.plots")
    for name in import_module(module).__all__
    if name not in ("__version__", "InputError", "Campaign", "RunResult")
}
ATTRIBUTES = {
    "campaign": "name description warnings",
    "results": "table dataset name description path scanned complete warnings",
    "run": "id parameters start status J terms J_error warnings times field response frequencies field_spectrum "
    "response_spectrum history history_propagations history_stage approximation problem controls field_y response_y "
    "field_spectrum_y response_spectrum_y harmonics",
    "problem": "system duration step field target penalties propagator times frequencies guess ensemble field_y "
    "precision accuracy",
    "evaluation": "J terms gradient control_gradient",
    "optimum": "J terms J_error status message iterations evaluations history amplitudes field response controls "
    "problem warnings",
}
RANGE = {"from": 0.9, "to": 1.1, "count": 3}
# For each table: the start of its dotted keys, and for each key two values with the keys that it needs beside it.
USES_OF_KEYS = {
    "starts": (
        "starts.",
        {
            "count": (2, 3, {}),
            "first_iterations": (2, 3, {"search": "halving"}),
            "generations": (0, 1, {}),
            "polished": (1, 2, {"scout": True}),
            "scout": (True, False, {}),
            "search": ("restarts", "halving", {}),
            "seed": (1, 2, {}),
            "strength": ([0.1, 1], [0.1, 2], {}),
        },
    ),
    "controls": ("controls.A.", {"max": (1, 2, {}), "min": (0, 0.01, {}), "start": (0.01, 0.02, {})}),
    "ensemble": (
        "ensemble.",
        {
            "combine": ("worst", "coherent", {"intensity": [0.9, 1.1]}),
            "intensity": ([0.9], [1.1], {}),
            "phase": ([0], [1], {}),
        },
    ),
    "ensemble.spread": (
        "ensemble.intensity.",
        {
            "centre": (1, 2, {"sigma": 0.1, "count": 3}),
            "count": (2, 3, RANGE),
            "focus": ("thin", "volume", {"from": 0.5, "count": 3}),
            "from": (0.8, 0.9, RANGE),
            "sigma": (0.1, 0.2, {"count": 3}),
            "to": (1.1, 1.2, RANGE),
            "values": ([1], [2], {}),
            "weights": ([1, 1], [1, 2], {"values": [1, 2]}),
        },
    ),
}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_docstring_names_each_argument(name):
    described = inspect.getdoc(PUBLIC[name])
    assert described
    assert [each for each in inspect.signature(PUBLIC[name]).parameters if f"    {each}: " not in described] == []


def test_released_attributes(tmp_path):
    results = run(tmp_path, SCANNED)
    problem = results.best().problem
    objects = {
        "campaign": load(tmp_path, SCANNED),
        "results": results,
        "run": results.best(),
        "problem": problem,
        "evaluation": problem.evaluate(),
        "optimum": hgdist.maximize(problem, max_iterations=1),
    }
    assert [
        name for kind, names in ATTRIBUTES.items() for name in names.split() if not hasattr(objects[kind], name)
    ] == []
    assert hgdist.InputError("a", "b").problems == ("a", "b")


@pytest.mark.parametrize("table", USES_OF_KEYS)
def test_each_key_of_starts_controls_and_ensembles_has_an_effect(table, tmp_path):
    prefix, uses = USES_OF_KEYS[table]

    def resolved(changes):
        text = SMALL if table == "starts" else WAVEFORM
        plan = load(tmp_path, text, **{prefix + key: value for key, value in changes.items()})._plan
        return plan.starts, stages_digest(plan.stages(0))

    for key, (one, other, beside) in uses.items():
        assert resolved(beside | {key: one}) != resolved(beside | {key: other}), key


QRS = {"system__atom": "Ar", "system__approximation": "qrs", "field__pulses__pump__wavelength": "800 nm"}
QRS |= {"field__pulses__pump__fwhm": "3 fs", "target__kind": "photons", "target__band": ["28 eV", "38 eV"]}
CELL = QRS | {"gas__pressure": "40 mbar", "gas__length": "1 mm", "field__waist": "50 um"}


@pytest.mark.parametrize(
    ("text", "changes", "revisions", "J"),
    [
        (SMALL, {}, {"core": 1}, 0.393564),
        (GRID, {"system__x": {"points": 32}}, {"core": 1}, -0.103104),
        (WAVEFORM, {}, {"core": 1}, 0.0101642),
        (SHAPED, {}, {"core": 1}, 0.00625476),
        (DATA_SHEET, {}, {"core": 1}, 3.68387e-9),
        (SMALL_ATOM, {}, {"core": 1, "atom": 1}, 1.92278e-10),
        (SMALL_ATOM, QRS, {"core": 1, "atom": 1, "strong-field": 1}, 2.43856e-11),
        (SMALL_ATOM, CELL, {"core": 1, "atom": 1, "strong-field": 1, "gas": 1}, 5.14615e6),
    ],
    ids=["levels", "grid", "waveform", "shaper", "data sheet", "atom", "strong-field", "gas"],
)
def test_a_revision_keeps_its_numbers(text, changes, revisions, J, tmp_path):
    """If a change moves one of these, raise that kind's `REVISION`, and give users their step in CHANGELOG.md."""
    campaign = load(tmp_path, text, **changes)
    assert (campaign._plan.stages(0)[0]["revisions"], campaign.problem().evaluate().J) == (
        revisions,
        pytest.approx(J, rel=1e-4, abs=0),
    )


def test_no_folder_is_crowded():
    sizes = {folder.name: len(list(folder.glob("*.py"))) for folder in (ROOT / "hgdist").glob("**/")}
    assert {name: size for name, size in sizes.items() if size > 16} == {}
