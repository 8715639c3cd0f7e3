"""`hgdist init` copies a bundled campaign."""

import os
import shlex
import tomllib
from pathlib import Path
from typing import Annotated

import typer

from hgdist.cli.common import say
from hgdist.errors import InputError, shown, suggest

# Every other campaign is a problem of the thesis, or lies in the folder of the records.
GROUPS = {
    "To start from": ("argon-cell", "ti-sapphire", "attosecond-cep", "flat-band", "shaper", "hcl-second", "quickstart"),
    "A laser and a gas": (
        "argon",
        "ytterbium-neon",
        "water-window",
        "hydrogen-3d",
        "two-colour",
        "isolated-burst",
        "carrier-phase",
        "bicircular",
        "high-harmonic",
        "hydrogen",
    ),
    "Decay, stages and methods": (
        "dephasing",
        "former-superposition",
        "former-subspace",
        "former-lower-harmonic",
        "method-chain",
        "compare-methods",
        "compare-filtered-methods",
    ),
}


def bundled_campaigns() -> dict[str, Path]:
    """Return the bundled campaigns' paths by name. They are inside a wheel's package, or beside a checkout's."""
    package = Path(__file__).parent.parent
    folder = package / "bundled" if (package / "bundled").is_dir() else package.parent / "campaigns"
    return {path.relative_to(folder).with_suffix("").as_posix(): path for path in sorted(folder.rglob("*.toml"))}


def _print_campaigns(campaigns: dict[str, Path]) -> None:
    """Print the campaigns in their groups, each with its description."""
    others = [name for name in campaigns if not any(name in names for names in GROUPS.values())]
    groups = GROUPS | {
        "More of the thesis's problems": [name for name in others if "/" not in name],
        "The searches for the records": [name for name in others if "/" in name],
    }
    for index, (title, names) in enumerate(groups.items()):
        if index:
            say()
        say(f"{title}:")
        for name in names:
            document = tomllib.loads(campaigns[name].read_text("utf-8"))
            say(f"  {name:<28}{document.get('description', '')}")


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
        target = output / source.name if os.path.isdir(output) else output
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("xb") as file:
            file.write(source.read_bytes())
    except FileExistsError:
        raise InputError(f"{target}: exists already, and is left as it is. Name another file with -o.") from None
    except OSError as error:
        raise InputError(f"{target}: cannot be written: {error.strerror}.") from None
    say(f"Wrote {target}. Next: hgdist run {shlex.quote(str(target))}")
