"""The manual's examples run, and its reference is complete."""

import doctest
import json
import os
import re
import shlex
import subprocess
import sys

import pytest
import typer
from support import BIN, ROOT, command

import hgdist
from hgdist import analysis, cli
from hgdist.analysis import plots
from hgdist.campaign.schema import KEYS
from hgdist.optimize.methods import METHODS
from hgdist.physics import problem
from hgdist.store.metrics import METRICS
from hgdist.store.series import SERIES

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    """Blocks marked `bash` need a cluster or an installation, and are not run."""
    return re.findall(r"^```(sh|python|toml)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.cluster
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path):
    environment, script = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}, ""
    for language, code in blocks(page):
        if language == "toml":
            if name := re.match(r"# (\S+\.toml)", code):
                (tmp_path / name[1]).write_text(code)
            continue
        if language == "python":
            script += code
        code = re.sub(
            r"hgdist run (shaper|high-harmonic).toml",
            r"\g<0> --set optimizer.max_iterations=1 --set starts.count=1",
            code,
        )
        arguments = ["bash", "-ec", code] if language == "sh" else [sys.executable, "-c", script]
        done = subprocess.run(arguments, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=300)
        assert done.returncode == 0, code + done.stderr
        assert "warning" not in done.stderr.lower(), code + done.stderr


@pytest.mark.slow
def test_the_notebook_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for cell in json.loads((ROOT / "docs" / "results.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code" and cell["source"][0].startswith("!"):
            for line in cell["source"]:
                command(*shlex.split(line)[1:])
        elif cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert len(names["results"]) == 37
    assert (tmp_path / "carrier-phase.png").stat().st_size > 20_000


def test_docstring_examples():
    assert doctest.testmod(problem) == (0, 3)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def options():
    commands = typer.main.get_command(cli.app).commands
    return [
        *commands,
        *(
            min(each.opts, key=len)
            for command in commands.values()
            for each in command.params
            if each.opts[0].startswith("-")
        ),
    ]


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("campaign-file", [key for keys in KEYS.values() for key in keys]),
        ("method", METHODS),
        ("store", [*METRICS, *SERIES]),
        ("python", [name for module in (hgdist, analysis, plots) for name in module.__all__ if name != "__version__"]),
        ("commands", options()),
    ],
)
def test_the_reference_names_everything(page, names):
    text = (ROOT / "docs" / f"{page}.md").read_text()
    assert [name for name in names if not re.search(rf"[`\[ .]{re.escape(name)}\b", text)] == []
