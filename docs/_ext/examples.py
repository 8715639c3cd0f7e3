"""This module runs the examples of a Markdown page, so that the site shows their real output.

docs/contributing.md says what is done with each kind of block.
An example that fails, or that warns on standard error, fails the build.
"""

import os
import re
import subprocess
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path

from IPython.display import Image, display
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

_BLOCK = re.compile(r"^```(sh|python|toml)\n(.*?)^```\n", re.DOTALL | re.MULTILINE)
_FILE_NAME = re.compile(r"# (\S+\.(?:toml|py))\n")
_COLUMNS = 110
_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}
# As in a script, only what a block prints or plots is shown, and not the value of its last line.
_SET_UP = f"""
import sys
sys.path.insert(0, {str(Path(__file__).parent)!r})
import examples as _examples
get_ipython().ast_node_interactivity = "none"
"""


def save(name: str, text: str) -> None:
    """Write the file of a block."""
    Path(name).write_text(text, encoding="utf-8")


def _wrapped(line: str) -> str:
    """Break a long sentence as a terminal would, and leave the row of a table whole."""
    return line if "  " in line.strip() else textwrap.fill(line, _COLUMNS, break_on_hyphens=False)


def shell(commands: str) -> None:
    """Run the commands of a block, and show what they print and draw."""
    earlier_figures = set(Path().rglob("*.png"))
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    environment["COLUMNS"] = str(_COLUMNS)
    environment.pop("MPLBACKEND", None)  # The kernel has set its own.
    done = subprocess.run(["bash", "-ec", commands], env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"The example ended with the status {done.returncode}:\n{done.stdout}{done.stderr}")
    if "warning" in done.stderr.lower():
        raise RuntimeError(f"The example gave a warning that the site would not show:\n{done.stderr}")
    for line in done.stdout.splitlines():
        print(_wrapped(line))
    for figure in sorted(set(Path().rglob("*.png")) - earlier_figures):
        display(Image(figure, alt=f"The figure {figure.name}"))


def _hidden(code: str) -> NotebookNode:
    return new_code_cell(code, metadata={"tags": ["remove-input"]})


def _cells(text: str) -> Iterator[NotebookNode]:
    """Yield the page's text, with a cell of code after each example."""
    shown_up_to = 0
    for block in _BLOCK.finditer(text):
        language, code = block.groups()
        if name := _FILE_NAME.match(code):
            action = f"_examples.save({name[1]!r}, {code!r})"
        elif language == "sh":
            action = f"_examples.shell({code!r})"
        elif language == "python":
            action = code
        else:
            continue
        yield new_markdown_cell(text[shown_up_to : block.end()])
        yield _hidden(action)
        shown_up_to = block.end()
    yield new_markdown_cell(text[shown_up_to:])


def notebook_of(text: str) -> NotebookNode:
    """Return a Markdown page as a notebook, for MyST-NB to execute and to render."""
    cells = list(_cells(text))
    if len(cells) == 1:
        return new_notebook(cells=cells, metadata={"kernelspec": _KERNEL, "mystnb": {"execution_mode": "off"}})
    return new_notebook(cells=[_hidden(_SET_UP), *cells], metadata={"kernelspec": _KERNEL})
