"""Which runs a campaign makes, round by round.

Plain restarts are one round. Successive halving gives all the starts of a scan point a few iterations, the
better half twice as many, and so on. Each further generation starts from perturbed copies of the best
fields. With scouting, all that happens on a stand-in, and the best runs are then polished on the real problem.
Every choice rests on stored results alone, so a resumed campaign makes the same ones.
"""

from collections.abc import Iterator, Mapping
from itertools import groupby

from hgdist.campaign.plan import Plan, Run
from hgdist.store.columns import Row

MAX_PARENTS = 3


def _ranked(runs: list[Run], known: Mapping[str, Row]) -> list[Run]:
    scored = [(-J, run.start, run) for run in runs if (J := known[run.id].J) is not None]
    return [run for *_, run in sorted(scored)]


def _generation(plan: Plan, point: int, generation: int, earlier: list[Run], known: Mapping[str, Row]) -> list[Run]:
    starts = plan.starts
    parents = [run.id for run in _ranked(earlier, known)[:MAX_PARENTS]]
    limit = starts.first_iterations if starts.search == "halving" and starts.count > 1 else None
    return [
        plan.run(
            point,
            generation * starts.count + k,
            parents[k % len(parents)] if parents else None,
            limit,
            "scout" * starts.scout,
        )
        for k in range(starts.count)
    ]


def _search(plan: Plan, known: Mapping[str, Row]) -> Iterator[list[Run]]:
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
            before = [_ranked(racers, known)[: (len(racers) + 1) // 2] for racers in racing]
            racing = [
                [
                    plan.run(run.point, run.start, run.parent, limit if len(kept) > 1 else None, run.role)
                    if known[run.id].status == "max_iterations"
                    else run
                    for run in kept
                ]
                for kept in before
            ]
            if racing == before:
                break


def rounds(plan: Plan, known: Mapping[str, Row]) -> Iterator[list[Run]]:
    """Yield the campaign's runs so far, or its scouts. All must be in `known` before the next round is asked for."""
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
