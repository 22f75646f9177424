import io
import itertools
import zipfile

import openpyxl
import pytest


@pytest.fixture(scope="session")
def write(tmp_path_factory):
    """A function that writes text or bytes to a new file, and returns its path."""
    folder, numbers = tmp_path_factory.mktemp("files"), itertools.count()

    def write(content, suffix=".csv"):
        path = folder / f"{next(numbers)}{suffix}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture(scope="session")
def workbook():
    """A function from each sheet's rows to the bytes of an .xlsx file."""

    def workbook(**sheets):
        book, stream = openpyxl.Workbook(), io.BytesIO()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(stream)
        return stream.getvalue()

    return workbook


@pytest.fixture(scope="session")
def raw_workbook():
    """A function from the XML of one sheet's rows and of the shared text to an .xlsx file."""

    def raw_workbook(rows, shared="", prologue=""):
        parts = {
            "workbook.xml": '<workbook><sheets><sheet name="A" r:id="1"/></sheets></workbook>',
            "_rels/workbook.xml.rels": "<Relationships>"
            '<Relationship Id="1" Type="/worksheet" Target="sheet.xml"/>'
            '<Relationship Id="2" Type="/sharedStrings" Target="/xl/text.xml"/></Relationships>',
            "sheet.xml": f"{prologue}<worksheet><sheetData>{rows}</sheetData></worksheet>",
            "text.xml": f"<sst>{shared}</sst>",
        }
        with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as file:
            for name, content in parts.items():
                file.writestr(f"xl/{name}", content)
        return stream.getvalue()

    return raw_workbook
