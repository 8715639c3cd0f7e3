"""The fields in campaigns/records beat the best values known before, on the unchanged problems."""

import json

import pytest
from support import CAMPAIGNS, command

KNOWN_BEFORE = {
    "two-level": 22.576,
    "three-level-weak": 19.934,
    "three-level-strong": 24.508,
    "eleven-level": 13.81,
    "hcl-second": 40.16,
    "hcl-third": 0.428,
    "toda-sixth": 7.49,
    "two-level-transfer": 0.850,
    "toda-transfer": 0.973,
    "hydrogen-13": 6.0239e-3,
    "hydrogen-14": 7.6440e-3,
    "hydrogen-15": 2.4627e-3,
    "hydrogen-17": 1.8765e-3,
}


@pytest.mark.parametrize("name", KNOWN_BEFORE)
def test_record(name):
    problem, options = name, ()
    if name.startswith("hydrogen"):
        problem, options = "hydrogen", ("--set", f"harmonic={name[-2:]}")
    field = CAMPAIGNS / "records" / f"{name}.csv"
    done = command("evaluate", CAMPAIGNS / f"{problem}.toml", "--field", field, "--json", *options)
    assert done.stderr == "", "the field breaks a constraint"
    assert json.loads(done.stdout)["J"] >= KNOWN_BEFORE[name]
