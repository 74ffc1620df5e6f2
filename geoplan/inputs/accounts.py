"""Count what each reader saw, kept and left out, and check that the counts agree."""

from collections import Counter
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Self

from geoplan._runtime.feedback import AccountRow, Warnings, counted

FAR = "far from the area"
"""The usual reason, of which nobody is warned: only the window of a file is read."""


@dataclass
class Account:
    """What became of the items of one input.

    A reader opens it, counts what the file holds, books each loss with its reason where that
    happens, and closes it with a count of what it hands on. No count is derived from the others,
    so a loss that nobody booked shows as a difference.
    """

    setting: str = ""
    file: str = ""
    item: str = "feature"
    seen: int = 0
    kept: int | None = None
    """None until the input has been read."""
    left_out: Counter[str] = field(default_factory=Counter)
    """By reason, in words that follow the count: ``3 far from the area``."""

    def open(self, item: str = "feature") -> None:
        """Start counting afresh, as when a wider window of the input is read."""
        self.item, self.seen, self.kept, self.left_out = item, 0, None, Counter()

    def saw(self, count: int) -> None:
        """Count items that the input holds."""
        self.seen += int(count)

    def leave_out(self, count: int, reason: str) -> None:
        """Book items that are not used."""
        if count:
            self.left_out[reason] += int(count)

    def close(self, kept: int) -> None:
        """Count the items that are used."""
        self.kept = int(kept)

    @property
    def unexplained(self) -> int:
        """How many items were neither kept nor left out for a reason."""
        return self.seen - (self.kept or 0) - self.left_out.total()


class Ledger:
    """The accounts of a scenario's inputs, by each one's name in messages."""

    def __init__(self) -> None:
        self._accounts: dict[str, Account] = {}

    def account(self, name: str, setting: str, file: str) -> Account:
        """Return an input's account."""
        return self._accounts.setdefault(name, Account(setting, file))

    def copy(self) -> Self:
        """Return accounts that can be reopened without changing these."""
        return deepcopy(self)

    def settle(self, names: Iterable[str], warnings: Warnings) -> list[AccountRow]:
        """Warn of any of these inputs that is unread or does not add up, and return their rows."""
        rows: list[AccountRow] = []
        for name in names:
            account = self._accounts[name]
            if account.kept is None:
                warnings.add(f"{name} was not read, so it has no part in the result.")
                continue
            if account.unexplained:
                warnings.add(
                    f"{name} has {counted(account.seen, account.item)}, but {account.kept:,} are "
                    f"kept and {account.left_out.total():,} left out for a known reason. Check "
                    "the result against the file, or save the file as a GeoPackage."
                )
            rows.append(
                {
                    "input": account.setting,
                    "file": account.file,
                    "item": account.item,
                    "seen": account.seen,
                    "kept": account.kept,
                    "left_out": dict(account.left_out),
                    "unexplained": account.unexplained,
                }
            )
        return rows
