import contextlib
import io
import struct
import zipfile

import openpyxl
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

from geoplan.errors import InputError
from geoplan.inputs.sources import Source
from geoplan.inputs.tables.spreadsheet import read_table_points
from tests.inputs.test_tables import CLEAN, EXPECTED, read

ROWS = [["id", "lon", "lat", "people"], ["Café", 10.5, 50.25, 1200], ["007", -3.125, 40, 3]]


def xls(rows, top=0, left=0):
    book, file = xlwt.Workbook(), io.BytesIO()
    book.add_sheet("Empty")
    sheet = book.add_sheet("Day")
    for r, row in enumerate(rows):
        for c, cell in enumerate(row):
            sheet.write(top + r, left + c, cell)
    book.save(file)
    return file.getvalue()


def package(parts):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return file.getvalue()


def ods(rows, more="", doctype=""):
    def cell(value):
        if isinstance(value, str):
            text = f"<text:p>{value}</text:p>"
            return f'<table:table-cell office:value-type="string">{text}</table:table-cell>'
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    urn = "urn:oasis:names:tc:opendocument:xmlns"
    spaces = " ".join(f'xmlns:{name}="{urn}:{name}:1.0"' for name in ("office", "table", "text"))
    content = (
        f'<?xml version="1.0"?>{doctype}<office:document-content {spaces}><office:body>'
        f'<office:spreadsheet><table:table table:name="Day">{body}{more}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return package({"mimetype": kind, "META-INF/manifest.xml": "<m/>", "content.xml": content})


def repeated(content=""):
    return (
        '<table:table-row table:number-rows-repeated="1048000">'
        f'<table:table-cell table:number-columns-repeated="16384" {content}/></table:table-row>'
    )


def xlsb(rows):
    """The few records of MS-XLSB that make one sheet."""

    def record(kind, body=b""):
        return (
            bytes([kind] if kind < 128 else [kind % 128 + 128, kind // 128])
            + bytes([len(body)])
            + body
        )

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    sheet = record(129) + record(148, struct.pack("<4I", 0, len(rows) - 1, 0, 3)) + record(145)
    for r, row in enumerate(rows):
        sheet += record(0, struct.pack("<I", r) + bytes(13))
        for c, cell in enumerate(row):
            kind, value = (6, text(cell)) if isinstance(cell, str) else (5, struct.pack("<d", cell))
            sheet += record(kind, struct.pack("<II", c, 0) + value)
    entry = record(156, struct.pack("<II", 0, 1) + text("rId1") + text("Day"))
    link = '<Relationships><Relationship Id="rId1" Type="{}" Target="{}"/></Relationships>'
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    return package(
        {
            "_rels/.rels": link.format(f"{kinds}/officeDocument", "xl/workbook.bin"),
            "xl/workbook.bin": record(131) + entry + record(144) + record(132),
            "xl/_rels/workbook.bin.rels": link.format(f"{kinds}/worksheet", "worksheets/s.bin"),
            "xl/worksheets/s.bin": sheet + record(146) + record(130),
        }
    )


PAGE = (
    "<html><body><table><tr><th colspan=4>Crowd<tr><th>zone<th>id<th>lon<th>lat<th>people"
    "<tr><td rowspan=2>A</td><td><b>Caf&eacute;</b></td><td>10.5</td><td>50.25</td><td>1,200</td>"
    "<tr><td>007<td>-3.125<td>40<td>&nbsp;3</table></body></html>"
)
BOOKS = {
    "u.xls": xls(ROWS, top=3, left=2),
    "u.ods": ods(ROWS, repeated()),
    "u.xlsb": xlsb(ROWS),
    "old.xlsx": xls(ROWS),
    "page.xls": PAGE,
    "tabs.xls": CLEAN.replace(",", "\t").encode("utf-16"),
    "commas.xls": CLEAN,
}


@pytest.mark.parametrize("name", BOOKS)
def test_workbooks_are_read_by_their_content(tmp_path, name):
    users, warnings = read(tmp_path, BOOKS[name], name)
    assert users == EXPECTED
    assert ["#REF!" in each for each in warnings] == [True] * (name == "u.xlsb")


def test_a_message_has_the_number_of_the_row_in_its_sheet(tmp_path):
    with pytest.raises(InputError, match="row 7 has people 'many'"):
        read(tmp_path, xls([*ROWS, ["c", 1, 2, "many"]], top=3, left=2), "u.xls")


def test_an_error_in_an_xlsx_cell_is_refused(tmp_path):
    book = openpyxl.Workbook()
    for row in [*ROWS, ["c", 1, 2, "#REF!"]]:
        book.active.append(row)
    book.save(tmp_path / "u.xlsx")
    with pytest.raises(InputError, match="row 4 has people '#REF!'"):
        read(tmp_path, None, "u.xlsx")


ENTITY = '<!DOCTYPE a [<!ENTITY b "c">]>'
OFFICE = '<?xml version="1.0"?><Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet">'
REFUSED = {
    "more than the limit": ods(ROWS, repeated('office:value-type="float" office:value="1"')),
    "declares XML entities": ods(ROWS, doctype=ENTITY),
    "entities, which": package({"xl/sharedStrings.xml": f"{ENTITY}<a>&b;</a>".encode("utf-16")}),
    "is Excel 2003 XML": f"{OFFICE}<Worksheet/></Workbook>",
    "is a web archive": "MIME-Version: 1.0\n",
    "cut short": PAGE[:-30],
    "with no table": "<html><p>Log in</p></html>",
    "not a readable workbook": xls(ROWS)[:700],
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(tmp_path, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, REFUSED[message], "u.xls")


@settings(max_examples=20)
@given(st.sampled_from(["u.xls", "u.ods", "u.xlsb"]), st.floats(0, 1), st.binary(max_size=8))
def test_no_damaged_workbook_ends_in_a_traceback(tmp_path, name, share, noise):
    data = BOOKS[name]
    at = int(share * len(data))
    with contextlib.suppress(InputError):
        read(tmp_path, data[:at] + noise + data[at + len(noise) :], name)


TAGS = [
    "<table>",
    "</table>",
    "<tr>",
    "<td>",
    "<td rowspan=9 colspan=²>",
    "<![",
    "lon",
    "1",
    "&#0;",
]


@given(st.lists(st.sampled_from(TAGS) | st.text(max_size=3)), st.integers(0, len(PAGE)))
def test_no_page_ends_in_a_traceback(tmp_path, pieces, at):
    with contextlib.suppress(InputError):
        read(tmp_path, PAGE[:at] + "".join(pieces) + PAGE[at:], "u.xls")


def test_an_error_in_an_xls_cell_is_warned_of(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Day")
    for r, row in enumerate([["lon", "lat", "rate_mbps"], [10.5, 50.25, 2], [10.6, 50.25]]):
        for c, cell in enumerate(row):
            sheet.write(r, c, cell)

    def warned():
        book.save(tmp_path / "a.xls")
        read_table_points(source := Source("users", tmp_path / "a.xls"))
        return "#REF!" in " ".join(source.warnings)

    assert not warned()
    sheet.row(2).set_cell_error(2, "#REF!")
    assert warned()
