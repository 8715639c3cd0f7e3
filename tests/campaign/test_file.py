"""Reading a campaign file: ordinary variations, errors, warnings, and run ids."""

import pytest
from support import DATA_SHEET, GRID, SCANNED, SMALL, load, write

import hgdist
from hgdist import InputError


def ids(campaign):
    plan = campaign._plan
    return [plan.run(point, start).id for point in range(plan.scan.size) for start in range(plan.starts.count)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_encodings(encoding, newline, tmp_path):
    path = tmp_path / "mon essai é.toml"
    path.write_bytes(('description = "café – µ"\n' + SCANNED).replace("\n", newline).encode(encoding))
    campaign = hgdist.load_campaign(path)
    assert (campaign.name, campaign.description) == ("mon essai é", "café – µ")
    assert ids(campaign) == ids(load(tmp_path, SCANNED))
    assert len(campaign.warnings) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[parameters]", 'name = "other" # a comment\n[parameters]\nunused = 3'),
        ("duration = 30\nstep = 0.1", 'step = 1e-1\nDURATION = "2*15.0"\naccuracy = 1e-3\npropagator = "Splitting"'),
        ("[system]", "[System]\ninitial = 0"),
        ('"spectrum"', '"Spectrum"\nobservable = "dipole"'),
        ("[optimizer]", '[optimiser]\nmethod = "L-BFGS"\ninitial_step = 0.3\ntrials = 1'),
        ("max_iterations = 12", "Max-Iterations = 12.0"),
        ("[0, 1, 1],", '[-0.0, "1+0j", 1.0],'),
        ("gauss(w, 2, 0.2)", "(Gauss( ω, 2.0, 2d-1 ))"),
        ("alpha", "a"),
        ("count = 2", "count = 2\nseed = 0"),
        ("[0.1, 1]", '{ from = 0.1, to = 1, count = 2, spacing = "log" }'),
    ],
)
def test_what_does_not_change_a_result_does_not_change_an_id(old, new, tmp_path):
    assert old in SCANNED
    assert ids(load(tmp_path, SCANNED.replace(old, new))) == ids(load(tmp_path, SCANNED))


@pytest.mark.parametrize(
    "change",
    [
        {"time__step": 0.05},
        {"optimizer__max_iterations": 13},
        {"optimizer__tolerance": 1e-5},
        {"optimizer__trials": 2},
        {"system__initial": 1},
        {"penalties__boundary": 1},
        {"field__zero_ends": True},
        {"time__propagator": "semi-global"},
        {"system__energies": [1, 1.9, 3.0000001]},
    ],
)
def test_what_changes_a_result_changes_every_id(change, tmp_path):
    assert not set(ids(load(tmp_path, SCANNED, **change))) & set(ids(load(tmp_path, SCANNED)))


def test_the_guess_and_the_seed_change_only_their_own_starts(tmp_path):
    plain = ids(load(tmp_path, SCANNED))
    assert [a == b for a, b in zip(plain, ids(load(tmp_path, SCANNED, starts__seed=1)))] == [True, False] * 2
    assert [a == b for a, b in zip(plain, ids(load(tmp_path, SCANNED, field__guess=0.1)))] == [False, True] * 2
    assert set(plain) < set(ids(load(tmp_path, SCANNED, starts__count=5)))


def test_an_id_follows_the_content_of_a_file_and_not_its_name(tmp_path):
    (tmp_path / "d.csv").write_text("0,1,1\n1,0,1\n1,1,0")
    assert ids(load(tmp_path, SMALL, system__dipole="d.csv")) == ids(load(tmp_path, SMALL))
    (tmp_path / "d.csv").write_text("0,1,2\n1,0,1\n2,1,0")
    assert ids(load(tmp_path, SMALL, system__dipole="d.csv")) != ids(load(tmp_path, SMALL))


def test_scans(tmp_path):
    text = (
        SMALL
        + '[scan]\ntime.duration = { from = "1 fs", to = "2 fs", count = 3 }\n"optimizer.method" = ["bfgs", "gradient"]'
    )
    plan = load(tmp_path, text)._plan
    assert plan.scan.parameters(3) == {"time.duration": "1.5 fs", "optimizer.method": "gradient"}
    assert plan.stages(3)[0]["time"]["duration"] == pytest.approx(62.0121, rel=1e-5)
    assert len(load(tmp_path, text, time__duration=30)) == 2


BAD = [
    (SMALL, {"time__stepp": 1}, "time: the key 'stepp' is unknown. Did you mean \"step\"?"),
    (SMALL, {"field__duration": 1}, "It belongs in [time]"),
    (SMALL + "[penalty]\nboundary = 1", {}, 'Did you mean "penalties"?'),
    (SMALL, {"optimizer__method": "relaxaton"}, 'Did you mean "relaxation"?'),
    (
        SMALL,
        {"ensemble": {"intensity": [1, 2]}},
        "'ensemble' is a table. Set each of its keys, such as ensemble.intensity.",
    ),
    (SMALL, {"alpah": 1}, "'alpah' is not a parameter of this campaign. Did you mean \"alpha\"?"),
    (SMALL + "[scan]\nalpah = [1, 2]", {}, "scan.alpah: no formula uses this parameter"),
    (SMALL + "[scan]\nalpha = [1, -2]", {}, "(In the scan, at alpha = -2.)"),
    (SMALL + "[scan]\nalpha = { from = 1, to = -1, count = 100000 }", {}, "field.filter: is negative"),
    (SMALL + "[scan]\nalpha = { from = 0, to = 1, count = 3, spacing = 'log' }", {}, "neither zero"),
    (SMALL + "[scan]\nalpha = []", {}, "Give a list of values"),
    (SMALL + "[scan]\nalpha = [2024-01-01]", {}, "expected a number or a formula"),
    (
        SMALL,
        {"system__dipole": [[0, 1, 1], [1, 0, 1], [1.25, 1, 0]]},
        "is not Hermitian. The entry [0][2] is 1 and [2][0] is 1.25, a deviation of 0.25",
    ),
    (SMALL, {"system__dipole": [[0, 1], [1, 0]]}, "system.dipole: is 2 by 2, and must be 3 by 3"),
    (SMALL, {"system__dipole": [[0, 1], [1]]}, "its rows have [2, 1] entries"),
    (SMALL, {"system__energies": [1, float("nan"), 2]}, "system.energies: entry [1]: a part of it is NaN"),
    (SMALL, {"time__duration": float("inf")}, "time.duration: a part of it is infinite"),
    (DATA_SHEET, {"time__duration": "1.5 eV"}, "is a frequency or energy, and a time is needed"),
    (SMALL, {"time__duration": True}, "expected a number"),
    (SMALL, {"system__initial": 3}, "system.initial: there is no level 3"),
    (SMALL, {"penalties__max_level": -1}, "there is no level -1"),
    (SMALL, {"penalties__forbidden": 1}, "needs penalties.max_level"),
    (SMALL, {"target__filter": "1 - w"}, "target.filter: is negative"),
    (SMALL, {"target__filter": "1/w"}, "target.filter: is infinite at w = 0"),
    (SMALL, {"target__filter": "band(w, 2.001, 2.002)"}, "is zero on the whole frequency grid"),
    (SMALL, {"target__filter": "band(w, 40, 41)"}, "Nyquist"),
    (SMALL, {"field__filter": "gauss(w, 33, 1)"}, "Nyquist"),
    (
        SMALL,
        {"field__penalty": 1},
        "one of filter, penalty, waveform, vector_potential, spectrum and pulses. It has filter and penalty",
    ),
    (SMALL, {"target__state": 1}, 'does not go with the kind "spectrum"'),
    (SMALL, {"optimizer__method": "krotov"}, "a filter ties all times together. These do: lbfgs"),
    (SMALL + "[[stages]]\n[[stages]]\nfield.guess = 1", {}, "stages.1: field.guess"),
    (SMALL + "[[stages]]\n[[stages]]\ntime.step = -1", {}, "stages.1: time.step: is -1"),
    (GRID, {"system__potential": "sqrt(x)"}, "system.potential: is complex"),
    (GRID, {"system__absorber": {"width": 8, "strength": 1}}, "half the grid"),
    (SMALL, {"time__step": 1e-9}, "the limit is 2,000,000"),
    (GRID, {"system__x__points": 10**9}, "at most 1,048,576"),
    (GRID, {"system__x__points": 2**20, "time__step": 1e-4}, "the limit is 8 GiB"),
    (SMALL, {"starts__count": 10**7}, "the limit is 1,000,000"),
    (SMALL + "[scan]\nalpha = { from = 1, to = 2, count = 1e15 }", {}, "the limit on runs"),
    (SMALL + "#" * 2**22, {}, "the limit is 4 MiB"),
    (SMALL + "x = " + "[" * 5000, {}, "nested too deeply"),
    (SMALL + "a." * 100_000 + "a = 1", {}, "over 50 parts"),
    (SMALL + "x = " + "9" * 5000, {}, "not valid TOML"),
    (SMALL.replace("duration = 30", "duration = 24 fs"), {}, "go in quotes"),
    (SMALL.replace("duration = 30", "duration = 30\nDuration = 40"), {}, "given twice"),
    ("", {}, "time.duration: is missing"),
]


@pytest.mark.parametrize(("text", "overrides", "message"), BAD, ids=[case[2][:40] for case in BAD])
def test_bad_input_is_named(text, overrides, message, tmp_path):
    with pytest.raises(InputError) as caught:
        load(tmp_path, text, **overrides)
    assert message in str(caught.value)
    assert all(problem.startswith(str(tmp_path / "campaign.toml")) for problem in caught.value.problems)


def test_all_problems_are_listed_at_once(tmp_path):
    changes = {
        "system__initial": 7,
        "system__dipole": [[1]],
        "field__filter": "-1",
        "target__filter": "0",
        "optimizer__tolerence": 1,
        "starts__count": 0,
    }
    with pytest.raises(InputError) as caught:
        load(tmp_path, SMALL, **changes)
    assert len(caught.value.problems) == len(changes)


def test_a_misspelt_key_does_not_hide_the_rest_of_its_table(tmp_path):
    with pytest.raises(InputError) as caught:
        load(tmp_path, SMALL, system__intial=1, system__dipole=[[1]], optimizer__metod="bfgs", optimizer__trials=0)
    assert len(caught.value.problems) == 4


@pytest.mark.parametrize(
    "wrong",
    [None, True, -1, 0, 1e308, 2.5, "x", "", "2i", [], [[]], [1, "a"], [[1, 2], [3]], {}, {"a": 1}, {"file": 1}],
)
@pytest.mark.slow
def test_no_value_of_any_key_gives_a_traceback(wrong, tmp_path):
    from hgdist.campaign.schema import KEYS

    keys = [f"{table}.{key}" for table, keys in KEYS.items() for key in keys]
    keys += [
        "starts.count",
        "starts.strength",
        "scan.alpha",
        "scan.time.step",
        "stages.0",
        "name",
        "alpha",
        "system.x.points",
    ]
    refused = 0
    for text in (SMALL, GRID.replace('"spectrum"\nfilter = "100*band(w, 3, 3.8)"', '"path"\nlevels = [1]')):
        for key in keys:
            try:
                assert isinstance(hgdist.load_campaign(write(tmp_path, text), {key: wrong}).warnings, list)
            except InputError:
                refused += 1
    assert refused > len(keys) / 2


@pytest.mark.parametrize(
    ("text", "overrides", "message"),
    [
        (SMALL, {"target__filter": "gauss(w, 1.2, 0.2)"}, "overlap near w = 1.1"),
        (SMALL, {"field__guess": 0}, "is a dead field"),
        (SMALL, {"field__zero_ends": True}, "is zero wherever the field is allowed"),
        (SMALL, {"system__energies": [1, 1, 3]}, "the level 0 is degenerate"),
        (SMALL, {"field__max_amplitude": 0.01}, "is scaled by"),
        (SMALL + "[scan]\nalpha = [1, 1.0]", {}, "only 1 different"),
        (GRID, {"system__x": {"min": -2, "max": 7, "points": 32}}, "touches the grid's edge"),
        (GRID, {"system__x__points": 8}, "largest momentum"),
    ],
)
def test_warnings(text, overrides, message, tmp_path):
    assert any(message in warning for warning in load(tmp_path, text, **overrides).warnings)
    assert not load(tmp_path, text.split("[scan]")[0]).warnings
