"""This module configures Sphinx for the manual, which `make docs` builds."""

import re
import sys
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment

import hgdist

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = "hgdist"
release = hgdist.__version__
html_title = f"hgdist {release}"
html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_show_sourcelink = False

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinx-mathjax-offline",  # The site then typesets its equations without a network.
]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
# Straight quotes and double hyphens must reach the reader as they are typed.
smartquotes = False
copybutton_selector = "div:not(.output) > div.highlight pre"

# Each page is plain Markdown, and becomes a notebook so that its examples run.
nb_custom_formats = {".md": "examples.notebook_of"}
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_timeout = 600
nb_execution_raise_on_error = True
nb_output_stderr = "error"
nb_merge_streams = True

autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_attr_annotations = False
default_role = "literal"


def _share_out_the_examples(app: Sphinx, environment: BuildEnvironment, pages: list[str]) -> None:
    """Put the longest tutorial first and the other examples last, so that two processes take about as long."""
    pages.sort(key=lambda page: (page != "tutorials/gas-cell", page.startswith(("how-to", "tutorials"))))


def _escape_formulas(app: Sphinx, kind: str, name: str, source: object, options: object, lines: list[str]) -> None:
    """Keep the bars and stars of a docstring's formulas, which reStructuredText would take for markup."""
    for index, line in enumerate(lines):
        if not line.startswith((">>>", "...")):
            lines[index] = re.sub(r"(`[^`]*`)|[|*]", lambda found: found[1] or f"\\{found[0]}", line)


def setup(app: Sphinx) -> None:
    """Adapt Sphinx to the docstrings, and let it run the examples of several pages at once."""
    app.connect("autodoc-process-docstring", _escape_formulas, priority=100)  # This comes before Napoleon's markup.
    # This extension only copies files at the end, but does not declare that it is safe in parallel.
    app.extensions["sphinx-mathjax-offline"].parallel_read_safe = True
    app.connect("env-before-read-docs", _share_out_the_examples)
