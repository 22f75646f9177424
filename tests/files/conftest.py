import io
import itertools
import zipfile

import h5py
import numpy as np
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
def saved(write):
    """A function that calls a library's function to save to a new file, and returns its path."""

    def saved(save, *args, **kwargs):
        save(stream := io.BytesIO(), *args, **kwargs)
        return write(stream.getvalue(), ".dat")

    return saved


@pytest.fixture(scope="session")
def zipped():
    """A function from each member's content to the bytes of a zip archive."""

    def zipped(parts):
        stream = io.BytesIO()
        with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file:
            for name, content in parts.items():
                file.writestr(name, content)
        return stream.getvalue()

    return zipped


@pytest.fixture(scope="session")
def matlab_7_3(write):
    """A function that stores variables as MATLAB does with -v7.3, and returns the path."""

    def store(group, variables):
        for name, value in variables.items():
            if isinstance(value, dict):
                store(group.create_group(name), value)
                continue
            is_text = isinstance(value, str)
            data = np.atleast_2d([*map(ord, value)] if is_text else value).T
            if data.dtype.kind == "c":
                data = np.rec.fromarrays([data.real, data.imag], names="real,imag")
            item = group.create_dataset(name, data=data, compression="gzip")
            item.attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")

    def matlab_7_3(**variables):
        with h5py.File(path := write("", ".mat"), "w", userblock_size=512) as file:
            store(file, variables)
        with path.open("r+b") as stream:
            stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
        return path

    return matlab_7_3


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
