"""Run the notebooks top to bottom, in a temporary copy so that they leave no file behind."""

import argparse
import os
import re
import shutil
import sysconfig
import tempfile
from pathlib import Path

import nbclient
import nbformat
from traitlets.config import Config

ROOT = Path(__file__).resolve().parent.parent
CELL_TIMEOUT_S = 900  # A first run compiles the kernels.


def main() -> None:
    """Raise at the first cell that fails."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="default: all")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="save them with their outputs")
    options = parser.parse_args()
    # `!geoplan` must be this environment's, whether or not it was activated.
    os.environ["PATH"] = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
    with tempfile.TemporaryDirectory(prefix="geoplan-") as scratch:
        for name in ("data", "studies"):
            shutil.copytree(ROOT / name, Path(scratch, name))
        # Socket files in this private folder, where there are any, in place of open ports.
        sockets = {} if os.name == "nt" else {"transport": "ipc", "ip": f"{scratch}/kernel"}
        settings = {"config": Config(KernelManager=sockets), "timeout": CELL_TIMEOUT_S}
        for path in options.notebooks or sorted(ROOT.glob("notebooks/*.ipynb")):
            notebook = nbformat.read(path, as_version=4)
            for cell in notebook.cells:
                if cell.cell_type == "code":  # A command that fails does not fail its cell.
                    cell.source = re.sub(r"(?m)^!.*", r"\g<0>\nassert not _exit_code", cell.source)
            # Each has a folder of its own, so that none can lean on another's files.
            nbclient.execute(notebook, cwd=tempfile.mkdtemp(dir=scratch), **settings)
            if options.keep:
                options.keep.mkdir(parents=True, exist_ok=True)
                nbformat.write(notebook, options.keep / path.name)
            print(f"Ran {path.name}", flush=True)


if __name__ == "__main__":
    main()
