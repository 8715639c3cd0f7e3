"""A wrong argument from Python gets an InputError that names it."""

from dataclasses import replace

import numpy as np
import pytest
from support import SCANNED, load, run

import hgdist
from hgdist import analysis
from hgdist.analysis import plots


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return run(tmp_path_factory.mktemp("arguments"), SCANNED)


MISTAKES = {
    "step: is None": lambda results: replace(results.best().problem, step=None),
    "duration: is '20 fs'": lambda results: replace(results.best().problem, duration="20 fs"),
    "must be a Field": lambda results: replace(results.best().problem, field=np.cos),
    "must be a Penalties": lambda results: replace(results.best().problem, penalties={"boundary": 1}),
    "must be an Axis": lambda results: hgdist.GridSystem(np.cos, np.sin, x=np.linspace(-5, 5, 32)),
    "problem: is of the type Results": hgdist.maximize,
    "campaign: is of the type Problem": lambda results: hgdist.run(results.best().problem, "out"),
    "number of seconds": lambda results: hgdist.run("a.toml", "out", time_limit="00:00:01"),
    "a dictionary": lambda results: hgdist.load_campaign("a.toml", ["alpha=1"]),
    "fundamental: is '800 nm'": lambda results: plots.response_spectrum(results.best(), fundamental="800 nm"),
    "a stored run": plots.field,
    "the results of a campaign": lambda results: plots.starts(results.best()),
    "such as run.problem": lambda results: analysis.couplings(results.best(), 1),
    "levels: is of the type list": lambda results: results.best().populations(levels=[0, 1]),
    "count: is -1": lambda results: results.best().problem.system.eigenstates(-1),
    "id: is 0": lambda results: results[0],
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistake(message, results):
    with pytest.raises(hgdist.InputError, match=message):
        MISTAKES[message](results)


def test_one_key_needs_no_list(results):
    assert plots.scan(results, over="alpha").get_xlabel() == "alpha"


def test_another_campaign_in_the_folder_is_pointed_out(tmp_path, capsys):
    run(tmp_path, SCANNED)
    hgdist.run(load(tmp_path, SCANNED, name="other"), tmp_path / "out", workers=0, quiet=True)
    assert "held the campaign 'campaign'" in capsys.readouterr().err
