import gzip
import tarfile
import zipfile

import pytest

from geoplan import InputError
from geoplan.inputs.files import limits
from geoplan.inputs.sources import Source


def zipped(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


def read(path):
    return {file.name: file.read_text() for file in Source("dtm", path).files()}


def test_archives_folders_and_members(tmp_path):
    files = {"in/a.asc": "A", "b.asc.gz": gzip.compress(b"B"), "__MACOSX/._a.asc": "junk"}
    path = zipped(tmp_path / "x.zip", files)
    with tarfile.open(tmp_path / "x.tgz", "w:gz") as tar:
        tar.add(zipped(tmp_path / "y.zip", {"c.asc": "C"}), "y.zip")
    assert read(path) == {"a.asc": "A", "b.asc": "B"}
    assert read(path / "a.asc") == read(path / "in/a.asc") == {"a.asc": "A"}
    assert read(tmp_path / "x.tgz") == {"c.asc": "C"}
    with pytest.raises(InputError, match=r"holds b\.asc, a\.asc"):
        read(path / "c.asc")


def test_no_entry_lands_outside_the_scratch_folder(tmp_path):
    path = zipped(tmp_path / "x.zip", {"../up.asc": "A", f"{tmp_path}/abs.asc": "B"})
    files = Source("dtm", path).files()
    assert all(any(p.startswith("geoplan-") for p in file.resolve().parts) for file in files)
    assert not (tmp_path / "abs.asc").exists()


def test_size_limits_and_damage(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 1000)
    (tmp_path / "big.gz").write_bytes(gzip.compress(bytes(2000)))
    for path in (tmp_path / "big.gz", zipped(tmp_path / "big.zip", {"a": bytes(2000)})):
        with pytest.raises(InputError, match="2,000 bytes when unpacked, and the limit is 1,000"):
            read(path)
    (tmp_path / "cut.gz").write_bytes(gzip.compress(b"abc" * 99)[:-9])
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path / "cut.gz")
