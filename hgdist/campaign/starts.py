"""The table [starts]: how many fields each scan point starts from, and how they are searched."""

from dataclasses import dataclass
from typing import Any

from hgdist.campaign.readers import values
from hgdist.campaign.readers.values import Context
from hgdist.errors import ErrorCollector, located
from hgdist.reading import units


@dataclass(frozen=True)
class Starts:
    count: int = 1
    seed: int = 0
    strength: list[float] | None = None
    search: str = "restarts"
    first_iterations: int = 40
    generations: int = 0
    scout: bool = False
    polished: int = 1


_STARTS = values.inline_table(
    dict.fromkeys(("count", "seed", "first_iterations", "generations", "polished"), values.integer)
    | {
        "scout": values.flag,
        "strength": values.several(values.real(units.FIELD)),
        "search": values.choice(("restarts", "halving")),
    }
)


def read_starts(given: dict[str, Any], context: Context) -> Starts:
    with located("starts: "):
        starts = Starts(**_STARTS(context, given))
    problems = ErrorCollector()
    for key, least in (("count", 1), ("seed", 0), ("first_iterations", 1), ("generations", 0), ("polished", 1)):
        if getattr(starts, key) < least:
            problems.add(f"starts.{key}: is {getattr(starts, key)}. It must be at least {least}.")
    if starts.strength is not None and not (len(starts.strength) == 2 and 0 < starts.strength[0] <= starts.strength[1]):
        problems.add(f"starts.strength: is {starts.strength}. Give [weakest, strongest]: two positive rms fields.")
    if starts.search == "restarts" and "first_iterations" in given:
        problems.add('starts.first_iterations: has no effect without search = "halving". Add that, or remove it.')
    if "polished" in given and not starts.scout:
        problems.add("starts.polished: has no effect without scout = true. Add that, or remove it.")
    problems.raise_any()
    return starts
