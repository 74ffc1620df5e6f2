"""Time a whole geoplan command and measure its peak memory (Unix only).

python benchmarks/plan.py demo
python benchmarks/plan.py plan --buildings b.gpkg --uavs 24
"""

import json
import resource
import subprocess
import sys
import tempfile
import time


def main() -> None:
    """Run the command given on the command line, into a scratch folder."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "geoplan", *sys.argv[1:], "-o", folder, "--json", "-q"]
        start = time.perf_counter()
        done = subprocess.run(command, stdout=subprocess.PIPE, check=False)
        seconds = time.perf_counter() - start
    if not done.stdout:
        sys.exit(done.returncode)
    summary = json.loads(done.stdout)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    peak_mb = peak / (1e6 if sys.platform == "darwin" else 1e3)
    print(
        f"{summary['uavs']} UAVs, {summary['covered_share']:.2%} covered, "
        f"{seconds:.1f} s, {peak_mb:.0f} MB"
    )


if __name__ == "__main__":
    main()
