"""This module decides which runs a campaign makes, round by round.

Plain restarts are one round. Successive halving gives all the starts of a scan point a few iterations, the better half
twice as many, and so on. Each further generation starts from perturbed copies of the best fields. With scouting, all
that happens on a coarse model, and the best runs are then refined ("polished") on the real problem. Every choice rests
on stored results alone, so a resumed campaign makes the same ones.
"""

from collections.abc import Iterator, Mapping
from itertools import groupby

from hgdist.campaign.plan import Plan, Run
from hgdist.store.columns import Row

MAX_PARENTS = 3


def _ranked(runs: list[Run], known: Mapping[str, Row]) -> list[Run]:
    """Return the runs that did not fail, best first. One that is not trusted comes after all that are."""
    finished = [run for run in runs if known[run.id].J is not None]
    return sorted(finished, key=lambda run: (known[run.id].merit, -run.start), reverse=True)


def _generation(plan: Plan, point: int, generation: int, earlier: list[Run], known: Mapping[str, Row]) -> list[Run]:
    """Return one generation's runs at a scan point. The best of the `earlier` runs take turns as their parents."""
    starts = plan.starts
    best = [run.id for run in _ranked(earlier, known)[:MAX_PARENTS]]
    parents = [each for each in best if known[each].number("trusted")] or best
    limit = starts.first_iterations if starts.search == "halving" and starts.count > 1 else None
    role = "scout" if starts.scout else ""
    runs = []
    for k in range(starts.count):
        parent = parents[k % len(parents)] if parents else None
        runs.append(plan.run(point, generation * starts.count + k, parent, limit, role))
    return runs


def _extended(plan: Plan, survivors: list[Run], limit: int, known: Mapping[str, Row]) -> list[Run]:
    """Return the survivors of a halving, with the new iteration `limit` for those that reached their old one."""
    # The last survivor has no competitor left, so it runs to the campaign's own limit.
    new_limit = limit if len(survivors) > 1 else None
    runs = []
    for run in survivors:
        if known[run.id].status == "max_iterations":
            runs.append(plan.run(run.point, run.start, run.parent, new_limit, run.role))
        else:
            runs.append(run)
    return runs


def _search(plan: Plan, known: Mapping[str, Row]) -> Iterator[list[Run]]:
    """Yield the latest run of every start, once for each round of each generation."""
    starts = plan.starts
    by_point: list[dict[int, Run]] = [{} for _ in range(plan.scan.size)]
    for generation in range(1 + starts.generations):
        racing = [
            _generation(plan, point, generation, list(runs.values()), known) for point, runs in enumerate(by_point)
        ]
        limit = starts.first_iterations
        while True:
            for runs, racers in zip(by_point, racing):
                runs.update({run.start: run for run in racers})
            yield [run for runs in by_point for run in runs.values()]
            if starts.search != "halving":
                break
            limit *= 2
            better_halves = [_ranked(racers, known)[: (len(racers) + 1) // 2] for racers in racing]
            racing = [_extended(plan, survivors, limit, known) for survivors in better_halves]
            if racing == better_halves:
                break


def rounds(plan: Plan, known: Mapping[str, Row]) -> Iterator[list[Run]]:
    """Yield each round's runs, or its scouts. All must be in `known` before the next round is asked for."""
    runs: list[Run] = []
    for runs in _search(plan, known):
        yield runs
    if plan.starts.scout:
        polished = []
        for point, scouts in groupby(runs, lambda run: run.point):
            best = _ranked(list(scouts), known)[: plan.starts.polished]
            # If every scout has failed, the guess on the real problem says why.
            polished += [plan.run(point, run.start, run.id, role="polish") for run in best] or [plan.run(point, 0)]
        yield polished
