"""`python -m reachgym`, the same as the `reachgym` command."""

from .experiments.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
