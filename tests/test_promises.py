"""What has been released keeps working. data/released.json only ever grows."""

import inspect
import json
from importlib import import_module
from operator import attrgetter

import pytest
import typer
from support import CAMPAIGNS, DATA, ROOT, SCANNED, SMALL, WAVEFORM, load, run

import hgdist
from hgdist import cli
from hgdist.campaign.identity import stages_digest
from hgdist.campaign.kinds import KINDS
from hgdist.campaign.schema import KEYS
from hgdist.cli.init import bundled_campaigns

RELEASED = json.loads((DATA / "released.json").read_text())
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


def released_object(name):
    module, _, attribute = name.partition(":")
    return attrgetter(attribute)(import_module(module))


def arguments(function):
    return [each for each in inspect.signature(function).parameters.values() if each.name != "self"]


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_a_released_call_still_binds(name):
    now = {each.name: each for each in arguments(released_object(name))}
    for place, (argument, kind, *default) in enumerate(RELEASED["calls"][name]):
        found = now.pop(argument)
        assert found.kind.name == kind
        assert kind in ("KEYWORD_ONLY", "VAR_KEYWORD") or arguments(released_object(name))[place] == found
        assert default in ([], [repr(found.default)]) or (default == ["..."] and found.default is not found.empty)
    assert [each.name for each in now.values() if each.default is each.empty] == []


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_a_public_docstring_names_each_argument(name):
    public = released_object(name)
    described = inspect.getdoc(public)
    assert described
    assert [each.name for each in arguments(public) if f"    {each.name}: " not in described] == []


def test_every_public_name_is_held():
    held = {*RELEASED["calls"], *(f"hgdist:{name}" for name in ("__version__", "InputError", "Campaign", "RunResult"))}
    modules = ("hgdist", "hgdist.analysis", "hgdist.analysis.plots")
    assert {f"{module}:{name}" for module in modules for name in import_module(module).__all__} <= held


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


def test_released_commands_flags_and_keys():
    commands = typer.main.get_command(cli.app).commands
    for name, flags in RELEASED["commands"].items():
        assert set(flags) <= {flag for each in commands[name].params for flag in each.opts}
    for table, keys in RELEASED["keys"].items():
        if table not in USES_OF_KEYS:
            assert set(keys) <= set(KEYS[table])


@pytest.mark.parametrize("table", USES_OF_KEYS)
def test_released_keys_of_starts_controls_and_ensembles(table, tmp_path):
    """These tables have no list of keys to compare with, so each released key is used, and must have an effect."""
    prefix, uses = USES_OF_KEYS[table]
    assert sorted(uses) == RELEASED["keys"][table]

    def resolved(changes):
        text = SMALL if table == "starts" else WAVEFORM
        plan = load(tmp_path, text, **{prefix + key: value for key, value in changes.items()})._plan
        return plan.starts, stages_digest(plan.stages(0))

    for key, (one, other, beside) in uses.items():
        assert resolved(beside | {key: one}) != resolved(beside | {key: other}), key


@pytest.mark.parametrize("name", sorted({*bundled_campaigns(), *RELEASED["ids"]}))
def test_a_bundled_campaign_keeps_its_ids(name):
    plan = hgdist.load_campaign(CAMPAIGNS / f"{name}.toml")._plan
    starts = range(min(plan.starts.count, 6))
    assert [plan.run(point, start).id for point in range(plan.scan.size) for start in starts] == RELEASED["ids"][name]


def test_no_folder_is_crowded():
    sizes = {folder.name: len(list(folder.glob("*.py"))) for folder in (ROOT / "hgdist").glob("**/")}
    assert {name: size for name, size in sizes.items() if size > 16} == {}


def test_a_keys_default_is_that_of_its_class():
    """A stage leaves defaults out, so a class with another default would replace the value that a user wrote."""
    wrapped = {"system": (hgdist.LevelSystem, hgdist.GridSystem, hgdist.Atom), "time": (hgdist.Problem,)}
    wrapped["gas"] = (hgdist.Gas,)
    for table, kinds in KINDS.items():
        for index, kind in enumerate(kinds.values()):
            made = wrapped[table][index] if table in wrapped else kind.make
            for name, key in kind.keys.items():
                if key.default is not None:
                    if name == "approximation":
                        continue  # This key chooses the class.
                    default = inspect.signature(hgdist.StrongFieldAtom if name == "depletion" else made)
                    default = default.parameters[name].default
                    assert default == key.default or (name, default) == ("observable", None), name
