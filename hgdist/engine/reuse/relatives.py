"""This module lets the manager find a run's relatives: the stored runs that differ from it only in iteration limits.

The first digits of an id, its lineage, leave out the last stage's limit. They still hold the limits of the earlier
stages, and the whole id of a parent run. So relatives are also looked for under the limits of the folder's earlier
launches, and under each other id that the parent's very result has been stored with.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping

from hgdist.campaign import identity
from hgdist.campaign.plan import Plan, Run
from hgdist.engine.reuse.resuming import Relative
from hgdist.store.columns import Row

# A folder remembers the stages' limits of this many launches, and a run is offered this many relatives.
MAX_EARLIER_LIMITS = 8
MAX_RELATIVES = 8


def _lineage(identifier: str) -> str:
    return identifier[: identity.LINEAGE]


class Relatives:
    """`Relatives` indexes a folder's records and checkpoints by their lineage.

    `rows_of` returns the rows of those of some records that can be read. `earlier_limits` is what `limits` was in the
    folder's previous launch.

    Attributes:
        limits: the iteration limits of all the stages but the last, for this launch and then for earlier ones.
    """

    def __init__(
        self,
        plan: Plan,
        records: Iterable[str],
        checkpoints: Iterable[str],
        earlier_limits: list[list[int]],
        rows_of: Callable[[list[str]], Mapping[str, Row]],
    ) -> None:
        self._plan = plan
        self._rows_of = rows_of
        own = [identity.iteration_limit([stage]) for stage in plan.stages(0)[:-1]]
        self._other_limits = [each for each in earlier_limits if each != own and len(each) == len(own)]
        self.limits = [own, *self._other_limits][:MAX_EARLIER_LIMITS]
        self._records: defaultdict[str, set[str]] = defaultdict(set)
        self._checkpoints: defaultdict[str, set[str]] = defaultdict(set)
        for identifier in records:
            self.add(identifier)
        for identifier in checkpoints:
            self._checkpoints[_lineage(identifier)].add(identifier)
        self._parents: dict[str, Run] = {}
        self._aliases: dict[str, list[str]] = {}
        self._round: set[str] = set()
        self._highest_unfinished_limit = -1

    def add(self, identifier: str) -> None:
        """Take note of a new record."""
        self._records[_lineage(identifier)].add(identifier)

    def discard(self, identifier: str) -> None:
        """Forget a record that has been set aside."""
        self._records[_lineage(identifier)].discard(identifier)

    def begin_round(self, runs: list[Run], *, may_be_parents: bool) -> None:
        """Take note of the runs that the campaign now consists of."""
        self._round = {run.id for run in runs}
        if may_be_parents:
            self._parents |= {run.id: run for run in runs}
        others = (each for lineage in self._checkpoints.values() for each in lineage - self._round)
        self._highest_unfinished_limit = max(map(identity.limit_of, others), default=-1)

    def _lineages(self, run: Run) -> set[str]:
        """Return the lineages under which relatives of the run may be stored."""
        lineages = {_lineage(run.id)}
        for parent in [run.parent, *self._aliases_of(run.parent)] if run.parent else [None]:
            if parent != run.parent:
                lineages.add(self._plan.lineage(run._replace(parent=parent)))
            lineages.update(self._plan.lineage(run._replace(parent=parent), each) for each in self._other_limits)
        return lineages

    def _stored(self, index: Mapping[str, set[str]], run: Run) -> set[str]:
        return {each for lineage in self._lineages(run) for each in index.get(lineage, ())} - {run.id}

    def _aliases_of(self, identifier: str) -> list[str]:
        """Return the other ids of a finished run's result. Relatives with the very same J have the same field."""
        if identifier not in self._aliases:
            others = sorted(self._stored(self._records, self._parents[identifier]))
            rows = self._rows_of([identifier, *others]) if others else {}
            self._aliases[identifier] = [each for each in others if each in rows and rows[each].J == rows[identifier].J]
        return self._aliases[identifier]

    def of(self, run: Run) -> list[Relative]:
        """Return the relatives that a run may go on from, those with the highest limits first.

        Lowering the limit of an unfinished campaign is a way to bring it to an end, so runs that are already beyond the
        new limit are then taken as they are. A halving search's short runs never are, since its choices rest on them.
        """
        found = [(each, True) for each in self._stored(self._checkpoints, run)]
        found += [(each, False) for each in self._stored(self._records, run)]
        if not found:
            return []
        limit = identity.limit_of(run.id)
        has_full_limit = limit == identity.iteration_limit(self._plan.stages(run.point))
        is_cut_short = self._highest_unfinished_limit > limit
        relatives = [
            Relative(
                each, is_checkpoint, has_full_limit and (is_checkpoint or is_cut_short) and each not in self._round
            )
            for each, is_checkpoint in found
        ]
        # Longer runs that cannot be taken as they are seldom help, and must not crowd out the shorter ones.
        relatives.sort(key=lambda each: (-identity.limit_of(each.id), each))
        relatives.sort(key=lambda each: identity.limit_of(each.id) > limit and not each.may_overshoot)
        return relatives[:MAX_RELATIVES]

    def all_work(self, run: Run) -> list[Relative]:
        """Return the records and the checkpoints of a run and of all its relatives."""
        indices = (self._records, False), (self._checkpoints, True)
        lineages = sorted(self._lineages(run))
        return [
            Relative(each, is_checkpoint, may_overshoot=False)
            for index, is_checkpoint in indices
            for lineage in lineages
            for each in sorted(index.get(lineage, ()))
        ]

    def stand_ins(self, missing: list[Run]) -> dict[str, str]:
        """Return for each unfinished run that has one, the longest record of it with a lower limit."""
        shorter = {}
        for run in missing:
            limit = identity.limit_of(run.id)
            found = [each for each in self._stored(self._records, run) - self._round if identity.limit_of(each) < limit]
            if found:
                shorter[run.id] = max(sorted(found), key=identity.limit_of)
        rows = self._rows_of(list(shorter.values()))
        return {run: other for run, other in shorter.items() if other in rows and rows[other].J is not None}
