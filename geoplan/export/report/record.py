"""The warnings, and what it takes to repeat the plan."""

from geoplan.export.report.blocks import Block, Column, Points, Section, decimals, table
from geoplan.export.report.given import is_evaluation
from geoplan.export.style.wording import text
from geoplan.results.result import Result

_INPUT_COLUMNS = (
    Column("Input", "input", text, "label"),
    Column("File", "file", text, "name"),
    Column("Bytes", "bytes", decimals(0)),
    Column("SHA-256", "sum", text, "code"),
)


def warnings(result: Result) -> Section:
    """Return every warning, word for word."""
    found = [("", str(warning)) for warning in result.summary["warnings"]]
    return Section("warnings", "Warnings", [Points(found) if found else "Planning raised none."])


def provenance(result: Result) -> Section:
    """Return the inputs' checksums, the seed, the versions and the credit."""
    summary = result.summary
    files = [
        each | {"input": name.replace("_", " "), "sum": _checksum(each)}
        for name, sums in summary.get("inputs", {}).items()
        for each in (sums if isinstance(sums, list) else [sums])
    ]
    scenario, versions = result.scenario, summary.get("versions", {})
    method = "as supplied" if is_evaluation(result) else scenario.placement.method
    entries = [
        ("Data:", summary.get("credit") or "no credit was given."),
        ("Passed in memory, with no checksum:", ", ".join(sorted(result.attached))),
        ("Seed:", str(scenario.seed)),
        ("Placement:", f"{method}, at {scenario.effort} effort"),
        ("Versions:", ", ".join(f"{name} {at}" for name, at in versions.items())),
    ]
    blocks: list[Block] = [
        "With the same inputs and versions, planning from scenario.toml repeats this plan.",
        table("inputs", _INPUT_COLUMNS, files),
        Points([entry for entry in entries if entry[1]]),
    ]
    return Section("record", "For the record", blocks)


def _checksum(file: dict[str, str]) -> str:
    return file.get("sha256") or f"{file['sha256_of_first_256_mib']} (first 256 MiB)"
