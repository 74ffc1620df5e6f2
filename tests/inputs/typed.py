"""Read typed tables as the inputs of a problem."""

from pathlib import Path

from geoplan.city.frame import LONLAT, project
from geoplan.inputs.problem import read_problem
from geoplan.inputs.sources import Sources
from geoplan.settings import Inputs, Scenario

FAULTS = Path(__file__).parent / "faults"
AREA = (9.998, 49.998, 10.002, 50.002)


def problem_of(folder, rules=None, frames=None, **inputs):
    """Return a problem and its accounts. A text of several lines stands for a CSV file."""

    def saved(name, value, n=""):
        if isinstance(value, list):
            return [saved(name, each, n) for n, each in enumerate(value, 1)]
        if isinstance(value, str) and "\n" in value:
            (folder / f"{name}{n}.csv").write_text(value, encoding="utf-8")
            return folder / f"{name}{n}.csv"
        return value

    given = {name: saved(name, value) for name, value in inputs.items()}
    backhaul = {"tether_length_m": 100} if "launch_sites" in given else {}
    settings = Inputs(**{"area": AREA, **given})
    sources = Sources(settings, frames or {})
    problem = read_problem(Scenario(inputs=settings, backhaul=backhaul, **rules or {}), sources)
    ours = ["users", "sites", "fixed_sites", "ground_stations", "launch_sites", "sectors"]
    accounts = [each for name in ours for each in problem.accounts if each["input"] == name]
    assert len(accounts) == sum(len(sources.each(name)) for name in ours)
    assert not any(each["unexplained"] for each in accounts)
    return problem, [(each["seen"], each["kept"], each["left_out"]) for each in accounts]


def remarks(problem):
    """Return the warnings about the tables."""
    return [each for each in problem.warnings if not each.startswith("No ")]


def degrees(problem, xyz):
    return project(xyz[:, :2], problem.city.crs, LONLAT)
