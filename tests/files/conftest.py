import io
import itertools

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
