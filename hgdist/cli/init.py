"""`hgdist init` copies a bundled campaign."""

import os
import shlex
import textwrap
import tomllib
from pathlib import Path
from typing import Annotated

import typer

from hgdist.cli.common import say, terminal_width
from hgdist.errors import InputError, shown, suggest

# The campaigns are grouped by what the reader has, and each group begins with the one to start from.
GROUPS = {
    "If you have a laser's data sheet and a gas cell": ("argon-cell",),
    "If you have a laser's data sheet, and want the light of one atom": (
        "ti-sapphire",
        "attosecond-cep",
        "flat-band",
        "ytterbium-neon",
        "water-window",
    ),
    "If you have a measured spectrum and a pulse shaper": ("shaper",),
    "If you have a formula for the pulse": (
        "argon",
        "hydrogen-3d",
        "two-colour",
        "isolated-burst",
        "carrier-phase",
        "bicircular",
    ),
    "If you have a potential, such as a molecule's, and a band for the field": (
        "hcl-second",
        "hcl-third",
        "high-harmonic",
        "hydrogen",
        "toda-sixth",
        "toda-transfer",
        "oscillator-shift",
        "coupled-oscillators",
    ),
    "If you have energy levels and a dipole matrix": (
        "quickstart",
        "dephasing",
        "two-level",
        "three-level-weak",
        "three-level-strong",
        "eleven-level",
        "two-level-transfer",
        "two-level-unfiltered",
    ),
    "If you have a problem whose field dies away, or want to compare methods": (
        "former-superposition",
        "former-subspace",
        "former-lower-harmonic",
        "method-chain",
        "compare-methods",
        "compare-filtered-methods",
    ),
}
RECORDS = "If you want to repeat the search for a record"
# With fewer characters than this for a description, breaking it would not help the reader.
NARROWEST_COLUMN = 20


def bundled_campaigns() -> dict[str, Path]:
    """Return the bundled campaigns' paths by name. They are inside a wheel's package, or beside a checkout's."""
    package = Path(__file__).parent.parent
    folder = package / "bundled" if (package / "bundled").is_dir() else package.parent / "campaigns"
    return {path.relative_to(folder).with_suffix("").as_posix(): path for path in sorted(folder.rglob("*.toml"))}


def _print_entry(name: str, description: str) -> None:
    """Print a name and its description, which goes on in its own column where the terminal ends."""
    label = f"  {name:<28}"
    room = terminal_width() - len(label)
    lines = textwrap.wrap(description, room, break_on_hyphens=False) if room >= NARROWEST_COLUMN else [description]
    for line in lines:
        say(label + line)
        label = " " * len(label)


def _print_campaigns(campaigns: dict[str, Path]) -> None:
    """Print the campaigns in their groups, each with its description."""
    groups = GROUPS | {RECORDS: [name for name in campaigns if name.startswith("records/")]}
    for index, (title, names) in enumerate(groups.items()):
        if index:
            say()
        say(f"{title}:")
        for name in names:
            document = tomllib.loads(campaigns[name].read_text("utf-8"))
            _print_entry(name, document["description"])


def init(
    name: Annotated[str, typer.Argument(help="The bundled campaign.")] = "quickstart",
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Default: NAME.toml, here.")
    ] = None,
    show: Annotated[bool, typer.Option("--list", help="List the bundled campaigns.")] = False,
) -> None:
    """Copy a bundled campaign, to run or to edit. No file is overwritten."""
    campaigns = bundled_campaigns()
    if show:
        _print_campaigns(campaigns)
        return
    source = campaigns.get(name.lower().removesuffix(".toml"))
    if source is None:
        raise InputError(
            f"no bundled campaign is called {shown(name)}. {suggest(name, campaigns)} `hgdist init --list` lists them."
        )
    if output is None:
        target = Path(source.name)
    elif os.path.isdir(output):
        target = output / source.name
    else:
        target = output
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("xb") as file:
            file.write(source.read_bytes())
    except FileExistsError:
        raise InputError(f"{target}: exists already, and is left as it is. Name another file with -o.") from None
    except OSError as error:
        raise InputError(f"{target}: cannot be written: {error.strerror}.") from None
    say(f"Wrote {target}. Next: hgdist run {shlex.quote(str(target))}")
