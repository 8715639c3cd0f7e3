"""An edit that changes the problem gives new ids, and nothing else does."""

import importlib
import json
import os
import subprocess
import sys
import types

import pytest

import hgdist

HELPERS = """
HEIGHT = 10
UNUSED = 1
TWO = 2

def power():
    return 2
"""
SCRIPT = """
import enum, functools
from dataclasses import dataclass, field
import numpy as np
import pandas
from scipy.interpolate import CubicSpline, UnivariateSpline
from scipy.stats import norm
import hgdist
import edited_helpers as helpers
from edited_helpers import power

CENTRE = 1.0
ENERGIES = np.array([1, 1.9, 3])
TABLE = np.ones(3000)
SETTINGS = {"width": [0.08], "names": {"a", "b", "c", "d"}}
SPLINE = CubicSpline([0, 5, 40], [1, 1.1, 1.2])
UNUSED = 5

class Tagged(np.ndarray):
    gain = 5

TAGGED = np.ones(3).view(Tagged)
TAGGED.gain = 1
FRAME = pandas.DataFrame({"a": [1, 2]})
FRAME.gain = 1
NORMAL = norm(10, 30)
SMOOTH = UnivariateSpline(range(5), [1, 2, 3, 2, 1])

class Mode(enum.Enum):
    PLAIN = 1.0

@functools.lru_cache
def cached(n):
    return 1.5 if n == 0 else cached(n - 1)

def bell(w, shift=0.0, *, stretch=1.0):
    "A bell."
    return np.exp(-((w - CENTRE - shift) ** 2) / SETTINGS["width"][0] / stretch) * len(SETTINGS["names"]) / 4

class Base(hgdist.ResponseTarget):
    scale = 1.0

    @property
    def unit(self):
        return 1.00 * self.offset()

    @staticmethod
    def offset():
        return 1.000

    @functools.cached_property
    def lazy(self):
        return 1.0000

@dataclass
class Swing(Base):
    factor: float
    extras: list = field(default_factory=list)

    def score(self, times, response):
        import edited_inner
        size = self.factor * self.scale * self.unit * self.lazy * TABLE[1500] * cached(2) * Mode.PLAIN.value
        size *= TAGGED.gain * FRAME.gain * NORMAL.cdf(20) * SMOOTH(2)
        weights = size * times[1] * SPLINE(times) * edited_inner.ONE * sum(k for k in (1, 0))
        return weights @ response ** power(), power() * weights * response ** (power() - 1)

def make(cost):
    strength = 0.5
    return hgdist.Problem(
        system=hgdist.LevelSystem(ENERGIES, 1 - np.eye(3), initial=int(np.loadtxt("initial.txt"))),
        duration=20,
        step=0.1,
        field=hgdist.Field(
            filter=lambda w: helpers.HEIGHT * strength * bell(w) / cost, guess=functools.partial(bell, shift=0.01)
        ),
        target=Swing(factor=2.0),
    )

campaign = hgdist.Campaign.from_function(make, scan={"cost": [1, 2]}, optimizer={"max_iterations": 1})
"""
FILES = {
    "script.py": SCRIPT,
    "edited_helpers.py": HELPERS,
    "edited_inner.py": "from edited_helpers import TWO\nONE = 1 * TWO / 2",
    "initial.txt": "0",
}
CHANGES = {
    "the function": ("duration=20", "duration=21"),
    "a method": ("weights @ response", "0.5 * weights @ response"),
    "a helper": ("np.exp(-((w", "np.exp(-2 * ((w"),
    "a library's function": ("np.exp(", "np.exp2("),
    "a global": ("CENTRE = 1.0", "CENTRE = 1.01"),
    "an array in the problem": ("1.9, 3]", "1.9, 3.000000001]"),
    "the middle of a long array": ("UNUSED = 5", "TABLE[1500] = 2"),
    "a list in a dictionary": ("0.08", "0.09"),
    "a set": (', "d"', ""),
    "a library's object": ("1.1, 1.2", "1.1, 1.3"),
    "a closure": ("strength = 0.5", "strength = 0.6"),
    "a default": ("stretch=1.0", "stretch=2.0"),
    "a partial": ("shift=0.01", "shift=0.02"),
    "an attribute": ("factor=2.0", "factor=3.0"),
    "a base class": ("scale = 1.0", "scale = 2.0"),
    "a property": ("1.00 *", "2.00 *"),
    "a static method": ("return 1.000\n", "return 2\n"),
    "a cached property": ("return 1.0000", "return 2"),
    "a cached function": ("1.5 if", "2.5 if"),
    "an enumeration": ("PLAIN = 1.0", "PLAIN = 2.0"),
    "a generator": ("(1, 0)", "(1, 1)"),
    "a global of a module": ("HEIGHT = 10", "HEIGHT = 11"),
    "an imported function": ("    return 2\n", "    return 4\n"),
    "what that import imports": ("TWO = 2", "TWO = 3"),
    "an attribute of an array": ("TAGGED.gain = 1", "TAGGED.gain = 2"),
    "an attribute of a table": ("FRAME.gain = 1", "FRAME.gain = 2"),
    "a distribution": ("norm(10, 30)", "norm(10, 31)"),
    "a smoothing spline": ("[1, 2, 3, 2, 1]", "[1, 2, 4, 2, 1]"),
    "an import within a method": ("ONE = 1", "ONE = 2"),
}
HARMLESS = {
    "a comment": ("def make(cost):", "# Note.\n\n\ndef make(cost):"),
    "a docstring": ("A bell.", "A Gaussian."),
    "an unused global": ("UNUSED = 5", "UNUSED = 6"),
    "an unused global of a module": ("UNUSED = 1", "UNUSED = 2"),
    "a print in the function": ("    strength = 0.5", "    print(cost)\n    strength = 0.5"),
    "a longer scan": ('"cost": [1, 2]', '"cost": [1, 2, 3]'),
}


@pytest.fixture
def edited(tmp_path, monkeypatch):
    """Return a function that writes the files with one replacement, and executes the script as a notebook would."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def execute(old="", new=""):
        assert not old or sum(text.count(old) for text in FILES.values()) == 1
        for name, text in FILES.items():
            (tmp_path / name).write_text(text.replace(old, new) if old else text)
            monkeypatch.delitem(sys.modules, name.removesuffix(".py"), raising=False)
        importlib.invalidate_caches()
        return importlib.import_module("script")

    yield execute
    for name in FILES:
        sys.modules.pop(name.removesuffix(".py"), None)


def outcome(script):
    results = hgdist.run(script.campaign, "out", workers=0, quiet=True)
    return {run.id: run.J for run in results if run.parameters["cost"] < 3}


def assert_all_new(before, after):
    assert len(before) == len(after) == 2
    assert not before.keys() & after.keys()
    assert not set(before.values()) & set(after.values())


@pytest.mark.parametrize("what", CHANGES)
def test_a_change_gives_new_ids_and_new_results(what, edited):
    assert_all_new(outcome(edited()), outcome(edited(*CHANGES[what])))


@pytest.mark.parametrize("what", HARMLESS)
def test_what_changes_no_problem_keeps_the_ids(what, edited):
    assert outcome(edited()) == outcome(edited(*HARMLESS[what]))


def test_a_change_after_the_campaign_was_made(edited, tmp_path):
    script = edited()
    found = [outcome(script)]
    for change in (
        lambda: script.TABLE.fill(2),
        lambda: setattr(script, "CENTRE", 1.1),
        lambda: setattr(script.Base, "scale", 3),
        lambda: setattr(script, "TABLE", 2 * script.TABLE),
        lambda: setattr(sys.modules["edited_inner"], "ONE", 3),
        lambda: (tmp_path / "initial.txt").write_text("1"),
    ):
        change()
        found.append(outcome(script))
        assert_all_new(*found[-2:])
        assert outcome(script) == found[-1]
    # Running the copies of the user's class has left that class with its own globals.
    assert script.Swing.score.__globals__ is vars(script)


def test_the_copy_computes_what_the_original_does(edited):
    script = edited()
    expected = [hgdist.maximize(script.make(cost), max_iterations=1).J for cost in (1, 2)]
    assert list(outcome(script).values()) == expected


def test_an_import_in_a_body_is_copied_as_it_is_at_each_point(edited):
    script = edited()

    def make(one):
        importlib.import_module("edited_inner").ONE = one
        return script.make(1)

    campaign = hgdist.Campaign.from_function(make, scan={"one": [1, 2]}, optimizer={"max_iterations": 0})
    once, twice = sorted(hgdist.run(campaign, "out", workers=0, quiet=True).table["target"])
    assert twice == pytest.approx(2 * once)


def test_an_edit_is_noticed_when_old_results_are_opened(edited):
    outcome(edited())
    with pytest.raises(hgdist.InputError, match="has changed since the run"):
        hgdist.open_results("out", edited(*CHANGES["a global"]).campaign).verify()


def test_a_relaunch_in_a_new_process_recomputes_nothing(edited, tmp_path):
    edited("campaign = ", "campaign = ")
    code = SCRIPT + "import json; print(json.dumps(list(hgdist.run(campaign, 'out', workers=0).table.index)))"
    launches = []
    for seed in "12":
        (tmp_path / f"{seed}.py").write_text(code)
        environment = os.environ | {"PYTHONHASHSEED": seed}
        launches.append(subprocess.run([sys.executable, f"{seed}.py"], env=environment, capture_output=True, text=True))
    assert len(json.loads(launches[0].stdout)) == 2
    assert launches[0].stdout == launches[1].stdout
    assert ["runs to do" in each.stderr for each in launches] == [True, False]


def test_a_function_that_changes_one_global_for_each_point(tmp_path):
    from own_code import small

    state = types.SimpleNamespace()

    def make(height):
        state.height = height
        return small(field=hgdist.Waveform(waveform=lambda t: state.height * t * (30 - t) / 1000))

    results = hgdist.run(hgdist.Campaign.from_function(make, scan={"height": [1, 2]}), tmp_path, workers=0, quiet=True)
    assert results.best(height=2).field == pytest.approx(2 * results.best(height=1).field)
