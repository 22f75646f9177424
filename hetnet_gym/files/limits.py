"""The largest file that is read. Each limit is checked before the memory is taken."""

from typing import NamedTuple

from hetnet_gym.files.messages import FileError

MAX_ROWS = 5_000_000
MAX_HEAD_ROWS = 100  # a title and a header, which MAX_ROWS does not count
MAX_BYTES = 2**31  # unpacked
MAX_LINE = 2**20  # characters in a row of text or a GeoJSON feature
MAX_ELEMENT = 2**22  # characters in an XML element or a workbook's row
MAX_MEMBERS = 2**16  # files in a zip archive
MAX_COLUMNS = 2**14  # in a layout file; property names in GeoJSON
MAX_VARIABLES = 1_000  # arrays in an .npz or .mat file; sheets of a workbook

# Text is handled this many characters at a time.
BLOCK = 2**18


class Extent(NamedTuple):
    """How long a file of text may be."""

    rows: int = MAX_ROWS
    n_bytes: int = MAX_BYTES
    what: str = "one file"  # ends the refusal


ONE_FILE = Extent()


def check_rows(count: int, limit: int = MAX_ROWS, what: str = "one file") -> None:
    if count > limit + MAX_HEAD_ROWS:
        raise FileError(f"it is past the limit of {limit:,} rows for {what}")


def check_bytes(count: int, limit: int = MAX_BYTES, what: str = "one file") -> None:
    if count > limit:
        raise FileError(f"unpacked, it is past the limit of {limit // 2**20:,} MiB for {what}")


def check_variables(count: int) -> None:
    if count > MAX_VARIABLES:
        raise FileError(f"it is past the limit of {MAX_VARIABLES:,} arrays or sheets for one file")
