"""This module reads the table [starts]: how many fields each scan point starts from, and how they are searched."""

from dataclasses import dataclass
from typing import Any

from hgdist.campaign.readers import values
from hgdist.campaign.readers.values import Context
from hgdist.errors import ErrorCollector, InputError, located, shown
from hgdist.physics.systems.strong_field.atom import APPROXIMATIONS
from hgdist.reading import units


@dataclass(frozen=True)
class Starts:
    """`Starts` holds the keys of [starts], with their defaults. The manual describes each."""

    count: int = 1
    seed: int = 0
    strength: list[float] | None = None
    search: str = "restarts"
    first_iterations: int = 40
    generations: int = 0
    scout: bool | str = False
    polished: int = 1


def _scout(context: Context, given: Any) -> bool | str:
    """Read true, false, or the approximation in which an atom is to scout."""
    if str(given).lower() in ("true", "false"):
        return values.flag(context, given)
    if str(given).lower() not in APPROXIMATIONS:
        raise InputError(f'is {shown(given)}, and must be true or false, or for an atom "qrs" or "sfa".')
    return str(given).lower()


_STARTS = values.inline_table(
    dict.fromkeys(("count", "seed", "first_iterations", "generations", "polished"), values.integer)
    | {
        "scout": _scout,
        "strength": values.several(values.real(units.FIELD)),
        "search": values.choice(("restarts", "halving")),
    }
)


def read_starts(given: dict[str, Any], context: Context) -> Starts:
    """Read and check the table [starts]."""
    with located("starts: "):
        starts = Starts(**_STARTS(context, given))
    errors = ErrorCollector()
    for key, minimum in (("count", 1), ("seed", 0), ("first_iterations", 1), ("generations", 0), ("polished", 1)):
        if getattr(starts, key) < minimum:
            errors.add(f"starts.{key}: is {getattr(starts, key)}. It must be at least {minimum}.")
    strength = starts.strength
    if strength is not None and not (len(strength) == 2 and 0 < strength[0] <= strength[1]):
        errors.add(f"starts.strength: is {strength}. Give [weakest, strongest]: two positive rms fields.")
    if starts.search == "restarts" and "first_iterations" in given:
        errors.add('starts.first_iterations: has no effect without search = "halving". Add that, or remove it.')
    if "polished" in given and not starts.scout:
        errors.add("starts.polished: has no effect without scout = true. Add that, or remove it.")
    errors.raise_any()
    return starts
