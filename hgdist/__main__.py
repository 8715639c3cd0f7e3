"""`python -m hgdist` is the `hgdist` command."""

from hgdist.cli import main

if __name__ == "__main__":
    main()
