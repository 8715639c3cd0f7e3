"""The likely time of `hgdist check`, beside the time on one core: `python benchmarks/estimates.py [NAME...]`."""

import subprocess
import sys
import tempfile
import time

import common

import hgdist
from hgdist.campaign.cost import estimate
from hgdist.cli.init import bundled_campaigns


def row(name: str) -> list[str]:
    path = common.CAMPAIGNS / f"{name}.toml"
    likely = estimate(hgdist.load_campaign(path)._plan).seconds
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        command = [sys.executable, "-m", "hgdist", "run", str(path), "--output", folder, "--workers", "0"]
        subprocess.run(command, check=True, capture_output=True)
        taken = time.perf_counter() - started
    return [name, f"{likely:.3g}", f"{taken:.3g}", f"{likely / taken:.2f}"]


def main() -> None:
    common.use_one_core()
    rows = [row(name) for name in sys.argv[1:] or bundled_campaigns()]
    common.print_table(["Campaign", "Likely, s", "Taken, s", "Ratio"], rows)


if __name__ == "__main__":
    main()
