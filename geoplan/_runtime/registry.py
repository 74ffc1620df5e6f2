"""Extensions that are one file each, found by listing their folder."""

import pkgutil
from collections.abc import Iterator, Mapping
from importlib import import_module
from pathlib import Path
from typing import TypeVar, cast

Record = TypeVar("Record")
_ROOT = Path(__file__).parents[2]


class Registry(Mapping[str, Record]):
    """The records named `attribute` in the modules of a package, by the modules' names.

    ``circle_packing.py`` gives the name ``circle-packing``, and a leading underscore marks a
    helper. Listing the names imports nothing, so settings and help can offer them at once.
    """

    def __init__(self, package: str, attribute: str) -> None:
        self._package, self._attribute = package, attribute
        modules = pkgutil.iter_modules([str(_ROOT.joinpath(*package.split(".")))])
        self._modules = {name.replace("_", "-"): name for _, name, _ in modules if name[0] != "_"}

    def __iter__(self) -> Iterator[str]:
        return iter(self._modules)

    def __len__(self) -> int:
        return len(self._modules)

    def __contains__(self, name: object) -> bool:
        return name in self._modules

    def __getitem__(self, name: str) -> Record:
        module = import_module(f"{self._package}.{self._modules[name]}")
        return cast(Record, getattr(module, self._attribute))
