"""This module is the public Python interface to campaigns."""

import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self

from hgdist.campaign.advice import advise
from hgdist.campaign.plan import Plan
from hgdist.campaign.python.function_plan import FunctionPlan
from hgdist.campaign.python.tables import source_of
from hgdist.errors import expect
from hgdist.monitor import monitored
from hgdist.notebook import Status
from hgdist.physics.problem import Problem


class Campaign:
    """A `Campaign` is a validated set of runs. `len(campaign)` is their number.

    `load_campaign` makes one from a file, and `from_dict` and `from_function` from Python.

    Attributes:
        name: the name that was given, or else that of the file or the function.
        description: the description that was given, or else "".
    """

    def __init__(self, path: Path, overrides: Mapping[str, Any]) -> None:
        self._adopt(Plan(path, overrides))

    def _adopt(self, plan: Plan) -> Self:
        self._plan = plan
        self.name = plan.name
        self.description = plan.description
        return self

    @classmethod
    def from_dict(cls, tables: Mapping[str, Any]) -> Self:
        """Return the campaign that a file with these tables would be. Its runs have the same ids.

        Args:
            tables: the file's tables by name. A value may also be a numpy array, a sparse matrix, a QuTiP object or a
                Pint quantity. Data files are looked for in the working directory.

        Raises:
            InputError: if the campaign has mistakes. It lists all that were found.
        """
        expect(tables, Mapping, "tables", "a dictionary of a campaign file's tables")
        return object.__new__(cls)._adopt(Plan(Path("campaign"), {}, source_of(tables)))

    @classmethod
    def from_function(
        cls,
        make_problem: Callable[..., Problem],
        *,
        scan: Mapping[str, Any] | None = None,
        starts: Mapping[str, Any] | None = None,
        optimizer: Mapping[str, Any] | None = None,
        name: str | None = None,
        description: str | None = None,
    ) -> Self:
        """Return the campaign of the problems that a function makes. Each `run` calls it anew at every scan point.

        Args:
            make_problem: takes the scanned values by name, and returns a `Problem`.
            scan: a list of values for each of its arguments, or for a key such as "optimizer.method". A dictionary with
                the keys from, to and count gives a range.
            starts: the keys of a file's [starts].
            optimizer: the keys of a file's [optimizer].
            name: the campaign's name; by default the function's.
            description: text for the report.

        Raises:
            InputError: if an argument is wrong. If the function fails at every scan point, its own error is raised.
        """
        expect(make_problem, Callable, "make_problem", "a function that returns a Problem, such as lambda: problem")
        tables: dict[str, Any] = {"name": name, "description": description}
        for key, table in (("scan", scan), ("starts", starts), ("optimizer", optimizer)):
            expect(table, Mapping | None, key, "a dictionary")
            # A generator could be read only once, and each launch reads the tables again.
            tables[key] = {
                each: list(value) if isinstance(value, Iterator | list) else value
                for each, value in (table or {}).items()
            }
        return object.__new__(cls)._adopt(FunctionPlan(make_problem, tables))

    def __len__(self) -> int:
        return self._plan.count

    def __repr__(self) -> str:
        return f"<Campaign {self.name!r}: {len(self)} runs>"

    @property
    def warnings(self) -> list[str]:
        """The warnings name what is valid in the campaign but is probably a mistake."""
        return advise(self._plan.for_launch())

    def problem(self, *, check: bool = True) -> Problem:
        """Return the problem that the campaign states outside its scan: the last stage's, with the first one's guess.

        A scanned key that has no value outside the scan takes its first value in it.

        Args:
            check: refine the step and the model that hgdist chooses, until they are accurate for the guess. That
                propagates, and shows its progress if it takes long. With False they are only first estimates.
        """
        status = Status("Campaign.problem(), which check=False would return at once")
        with monitored(status.monitor):
            problem = self._plan.base_problem(checked=check)
        status.end("The step and the model have been checked.")
        return problem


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
