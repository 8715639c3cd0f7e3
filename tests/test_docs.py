"""The manual's reference is complete and agrees with the code. `make docs` runs the examples."""

import doctest
import inspect
import re

import pytest
import typer
from support import CAMPAIGNS, ROOT

import hgdist
from hgdist import cli
from hgdist.campaign.schema import KEYS
from hgdist.optimize.methods import METHODS
from hgdist.physics import problem
from hgdist.physics.accuracy.diagnostics import DIAGNOSTICS, LARGER
from hgdist.physics.systems.elements import ELEMENTS
from hgdist.store.metrics import METRICS
from hgdist.store.series import SERIES

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(DOCS.rglob("*.md"))]
COMMANDS = typer.main.get_command(cli.app).commands


def missing(names, text):
    return [name for name in names if not re.search(rf"[`\[ .]{re.escape(name)}\b", text)]


def test_docstring_examples():
    assert doctest.testmod(problem) == (0, 3)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_first_pages_show_whole_campaigns():
    for name, page in ("quickstart", "README.md"), ("argon-cell", "README.md"), ("quickstart", "docs/index.md"):
        assert f"```toml\n{(CAMPAIGNS / f'{name}.toml').read_text()}```" in (ROOT / page).read_text()


@pytest.mark.parametrize(("page", "names"), [("theory/control", METHODS), ("reference/store", [*METRICS, *SERIES])])
def test_the_reference_names_everything(page, names):
    assert missing(names, (DOCS / f"{page}.md").read_text()) == []


@pytest.mark.parametrize("table", KEYS)
def test_each_key_stands_in_the_section_of_its_table(table):
    sections = (DOCS / "reference" / "campaign-file.md").read_text().split("\n## ")
    heading = "`[field]`" if table == "field_y" else f"`[{table}]`"
    (section,) = (each for each in sections if each.startswith(heading))
    assert missing(KEYS[table], section) == []


def test_the_commands_and_their_options_are_those_of_the_code():
    text = (DOCS / "reference" / "commands.md").read_text()
    assert sorted(re.findall(r"^\| `(\w+) (?:FILE|DIR|\[NAME\])", text, re.MULTILINE)) == sorted(COMMANDS)
    spellings = [each.opts for command in COMMANDS.values() for each in command.params if each.opts[0].startswith("-")]
    assert missing([min(each, key=len) for each in spellings], text) == []
    known = {option for each in spellings for option in each} | {"--help"}
    assert set(re.findall(r"--[a-z][a-z-]+", text)) - known == set()


def test_the_doubts_have_the_thresholds_of_the_code():
    text = (DOCS / "reference" / "doubts.md").read_text()
    rows = re.findall(r"^\| `(\S+)` \|(?: `(\w+)`)? \| (\S+) \|", text, re.MULTILINE)
    written = {(label, metric, None if above == "any" else float(above)) for label, metric, above in rows}
    diagnostics = DIAGNOSTICS | {"": LARGER}
    assert written == {(each.label, metric, each.above) for metric, each in diagnostics.items()}
    distrusting = re.findall(r"^\| `(\S+)` \|", text.split("\n## ")[1], re.MULTILINE)
    assert set(distrusting) == {each.label for each in diagnostics.values() if each.distrusts}


@pytest.mark.parametrize("name", [name for name in hgdist.__all__ if name != "__version__"])
def test_the_api_has_each_public_name_with_its_arguments(name):
    entry = re.search(rf":: hgdist\.{name}(\(\))?$", (DOCS / "reference" / "api.md").read_text(), re.MULTILINE)
    assert entry
    if not entry[1]:  # Users do not call a class that is shown without its arguments.
        public = getattr(hgdist, name)
        described = re.findall(r"^    (\w+):", inspect.getdoc(public), re.MULTILINE)
        assert set(inspect.signature(public).parameters) <= set(described)


def test_the_theory_has_the_constants_of_each_atom():
    text = (DOCS / "theory" / "atoms.md").read_text()
    rows = {cells[0]: cells[1:] for cells in (row.split(" | ") for row in re.findall(r"^\| (.*) \|$", text, re.M))}
    for column, (symbol, element) in enumerate(ELEMENTS.items()):
        orbital, energy, *constants = rows[symbol]
        assert (orbital, *map(float, constants)) == (element.orbital, *element.a)
        assert float(energy) == pytest.approx(-hgdist.Atom(symbol).binding, abs=2e-6)
        written = [float(rows[name][column]) for name in ("$C_l$", r"$\alpha$", "$s$")]
        assert written == [element.tail, element.suppression, element.qrs_scale]
