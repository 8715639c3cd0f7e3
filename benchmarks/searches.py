"""The search strategies against plain restarts, at equal numbers of evaluations.

For each problem and seed a strategy runs first. Plain restarts then take the starts 1, 2, 3, ... of the same
seed, with the guess before them, until they have used at least as many evaluations.
"""

import sys
import tempfile
from pathlib import Path

import common
import numpy as np

import hgdist

# With the number of seeds. Other problems can be named on the command line.
PROBLEMS = {"two-level-transfer": 8, "eleven-level": 8, "hcl-second": 3}
STRATEGIES = {
    "halving": {"starts.count": 16, "starts.search": "halving"},
    "halving, 3 generations": {"starts.count": 4, "starts.search": "halving", "starts.generations": 3},
}


def runs(name: str, folder: Path, seed: int, settings: dict[str, object]) -> object:
    common_settings = {"optimizer.method": "lbfgs", "optimizer.tolerance": 1e-4, "optimizer.max_iterations": 400}
    campaign = hgdist.load_campaign(
        common.CAMPAIGNS / f"{name}.toml", common_settings | {"starts.seed": seed} | settings
    )
    return hgdist.run(campaign, folder, workers=0, quiet=True).table.sort_values("start")


def restarts(name: str, folder: Path, seed: int, budget: int) -> float:
    for count in range(4, 10_000, 2):
        table = runs(name, folder, seed, {"starts.count": count})
        spent = table["evaluations"].cumsum()
        if spent.iloc[-1] >= budget:
            break
    return table["J"][spent - table["evaluations"] < budget].max()


def main() -> None:
    rows = []
    for name in sys.argv[1:] or PROBLEMS:
        seeds = range(PROBLEMS.get(name, 4))
        with tempfile.TemporaryDirectory() as scratch:
            for title, settings in STRATEGIES.items():
                tables = [runs(name, Path(scratch), seed, settings) for seed in seeds]
                found, budgets = np.array([(table["J"].max(), table["evaluations"].sum()) for table in tables]).T
                plain = np.array(
                    [restarts(name, Path(scratch, "plain"), seed, budget) for seed, budget in zip(seeds, budgets)]
                )
                lead = found / plain - 1
                score = f"{np.sum(lead > 1e-4)}, {np.sum(np.abs(lead) <= 1e-4)}, {np.sum(lead < -1e-4)}"
                rows.append([name, title, f"{budgets.mean():.0f}", f"{found.mean():.5g}", f"{plain.mean():.5g}", score])
    common.print_table(
        ["Problem", "Strategy", "Evaluations", "Mean best J", "With restarts", "Wins, ties, losses"], rows
    )


if __name__ == "__main__":
    main()
