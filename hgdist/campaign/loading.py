"""This module is the public Python interface to campaign files."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hgdist.campaign.advice import advise
from hgdist.campaign.plan import Plan
from hgdist.errors import expect
from hgdist.physics.problem import Problem


class Campaign:
    """A `Campaign` is a validated campaign file, from `load_campaign`. `len(campaign)` is its number of runs.

    Attributes:
        name: the name in the file, or else the file's stem.
        description: the description in the file, or else "".
    """

    def __init__(self, path: Path, overrides: Mapping[str, Any]) -> None:
        self._plan = Plan(path, overrides)
        self.name = self._plan.name
        self.description = self._plan.description

    def __len__(self) -> int:
        return self._plan.count

    def __repr__(self) -> str:
        return f"<Campaign {self.name!r}: {len(self)} runs>"

    @property
    def warnings(self) -> list[str]:
        """The warnings name what is valid in the file but is probably a mistake."""
        return advise(self._plan)

    def problem(self) -> Problem:
        """Return the problem that the file states outside its scan: the last stage's, with the first stage's guess.

        A scanned key that has no value outside the scan takes its first value in it.
        """
        return self._plan.base_problem()


def load_campaign(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Campaign:
    """Read and validate a campaign file.

    Args:
        path: the TOML file.
        overrides: values by a parameter's name or a dotted key, written as in the file: {"time.step": "10 as"}.

    Raises:
        InputError: if the campaign has mistakes. It lists all that were found.
    """
    expect(path, str | os.PathLike, "path", "a campaign file's path")
    expect(overrides, Mapping | None, "overrides", 'a dictionary, such as {"time.step": 0.05}')
    return Campaign(Path(path), overrides or {})
