"""Build the wheel from the sdist, install it in an empty environment, and run its demo."""

import json
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PLAN_FILES = (
    "summary.json",
    "scenario.toml",
    "uavs.geojson",
    "sectors.geojson",
    "coverage.geojson",
    "coverage.tif",
    "plan.gpkg",
    "plan.qgz",
    "map.html",
    "report.html",
    "uavs.kmz",
)
# With ASCII as the default encoding, text that is read or written without naming one fails.
ASCII_LOCALE = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


def run(folder: Path, *words: str | Path, **variables: str) -> None:
    """Run a command in a folder, out of reach of the clone's code, and stop if it fails."""
    inherited = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    if subprocess.run(words, cwd=folder, env=inherited | variables, check=False).returncode:
        sys.exit(f"The wheel check failed at: {' '.join(map(str, words))}")


def install(scratch: Path) -> Path:
    """Return the geoplan command of a new environment that holds the wheel."""
    # Given no format, `build` makes the sdist, and the wheel from that.
    run(scratch, sys.executable, "-m", "build", "--quiet", "--outdir", "dist", ROOT)
    (wheel,) = scratch.glob("dist/*.whl")
    venv.create(scratch / "venv", with_pip=True, symlinks=os.name != "nt")
    scripts = scratch / "venv" / ("Scripts" if os.name == "nt" else "bin")
    run(
        scratch,
        scripts / "python",
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-compile",
        "--disable-pip-version-check",
        "--constraint",
        ROOT / "constraints.txt",
        wheel,
    )
    return scripts / "geoplan"


def main() -> None:
    """Exit with a message unless the installed demo writes a whole plan."""
    with tempfile.TemporaryDirectory(prefix="geoplan-") as name:
        scratch = Path(name)
        geoplan, folder = install(scratch), scratch / "another folder"
        folder.mkdir()
        run(folder, geoplan, "--version")
        run(folder, geoplan, "demo", "--effort", "fast", **ASCII_LOCALE)
        plan = folder / "geoplan-demo"
        run(plan, geoplan, "export", ".", "--format", "kmz", "-o", "uavs.kmz", **ASCII_LOCALE)
        written = {path.name for path in plan.iterdir() if path.stat().st_size}
        if missing := [file for file in PLAN_FILES if file not in written]:
            sys.exit(f"The wheel's demo did not write {', '.join(missing)}.")
        summary = json.loads((plan / "summary.json").read_bytes())
        if not summary["covered_share"] > 0.5:
            sys.exit(f"The wheel's demo covers only {summary['covered_share']:.1%}.")
    print("The wheel installs, and its demo writes a whole plan.")


if __name__ == "__main__":
    main()
