"""No text file is read or written in the machine's default encoding, which varies."""

import ast
from pathlib import Path

ROOT = Path(__file__).parent.parent
NOT_TEXT_FILES = {"Image", "account", "laspy", "memory", "os", "package", "rasterio", "tarfile"}


def assumes_an_encoding(call):
    *owner, name = ast.unparse(call.func).split(".")
    if any(keyword.arg == "encoding" for keyword in call.keywords):
        return False
    if name == "open":
        words = [each.value for each in ast.walk(call) if isinstance(each, ast.Constant)]
        return not (NOT_TEXT_FILES & set(owner[-1:]) or {"rb", "wb", "ab", "xb", "rb+"} & {*words})
    return len(call.args) == {"read_text": 0, "write_text": 1}.get(name)


def offending_lines(source):
    calls = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call)]
    return [call.lineno for call in calls if assumes_an_encoding(call)]


def test_the_check_tells_good_calls_from_bad():
    bad = "open(p)\np.open('w')\np.read_text()\np.write_text(t)\n"
    good = "open(p, 'rb')\np.open(encoding='utf-8')\np.read_text('utf-8')\nrasterio.open(p)"
    assert offending_lines(bad + good) == [1, 2, 3, 4]


def test_the_package_names_every_encoding():
    found = [
        f"{path.relative_to(ROOT)}:{line}"
        for path in sorted(ROOT.glob("geoplan/**/*.py"))
        for line in offending_lines(path.read_bytes())
    ]
    assert found == []
