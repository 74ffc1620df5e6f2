"""A program that reads a workbook from its input, and prints its sheets as lines of JSON.

Calamine sets memory aside for every cell between a sheet's corners, and ends the process when
that fails. So it runs in a process of its own, which imports nothing of geoplan.
"""

import contextlib
import io
import json
import sys

TOO_LARGE, LOCKED = 3, 4
_MAX_MEMORY_BYTES = 3 * 2**30


def _main(max_cells: int, max_characters: int) -> int:
    import python_calamine

    with contextlib.suppress(ImportError, ValueError, OSError):  # Not every system has limits.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (_MAX_MEMORY_BYTES, _MAX_MEMORY_BYTES))
    try:
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    except python_calamine.PasswordError:
        return LOCKED
    for each in book.sheets_metadata:
        if each.typ != python_calamine.SheetTypeEnum.WorkSheet:
            continue
        sheet = book.get_sheet_by_name(each.name)
        if (max_cells := max_cells - sheet.height * sheet.width) < 0:
            return TOO_LARGE
        print(json.dumps(each.name))
        # The rows start at the sheet's first, whether or not that is empty.
        for number, cells in enumerate(sheet.iter_rows() if sheet.height else (), 1):
            if cells.count("") < len(cells):
                max_characters -= sys.stdout.write(json.dumps([number, cells], default=str) + "\n")
            if max_characters < 0:
                return TOO_LARGE
    return 0


if __name__ == "__main__":
    sys.exit(_main(*map(int, sys.argv[1:])))
