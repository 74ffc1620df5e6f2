"""Run every benchmark that takes a city, one after the other.

python benchmarks/city.py CITY_DIR UAVS

CITY_DIR holds buildings.gpkg or .parquet with `height`, area.geojson and, optionally, dtm.tif.
"""

import subprocess
import sys
from pathlib import Path


def main() -> None:
    """Print each benchmark's results under its name."""
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    folder, uavs = sys.argv[1], f"--uavs={sys.argv[2]}"
    for name, *words in (["sight"], ["accuracy"], ["placement", uavs], ["scaling", uavs]):
        print(f"\n{name}", flush=True)
        script = str(Path(__file__).with_name(f"{name}.py"))
        subprocess.run([sys.executable, script, folder, *words], check=True)


if __name__ == "__main__":
    main()
