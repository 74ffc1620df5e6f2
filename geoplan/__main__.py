"""Run geoplan as ``python -m geoplan``."""

from geoplan.commands import main

if __name__ == "__main__":
    main()
