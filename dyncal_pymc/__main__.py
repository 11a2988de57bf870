"""``python -m dyncal_pymc`` is ``dyncal``."""

from dyncal_pymc.cli import main

if __name__ == "__main__":
    main()
