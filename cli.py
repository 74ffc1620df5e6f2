"""Run geoplan from a clone: ``python cli.py demo``."""

from geoplan.commands import main

if __name__ == "__main__":
    main()
