"""This module makes `python -m hgdist` run the `hgdist` command."""

from hgdist.cli import main

if __name__ == "__main__":
    main()
