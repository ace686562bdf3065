"""``python -m opdemult`` is the ``opdemult`` command."""

from opdemult.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
