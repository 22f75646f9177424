"""Writing a file so that it is either whole or untouched."""

import os
import secrets
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path


def check_target(path: str | os.PathLike[str], suffixes: Collection[str] = ()) -> Path:
    """`path`, if a file can be written there and it ends in one of any `suffixes`."""
    target = Path(path)
    if not target.parent.is_dir():
        raise ValueError(f"cannot write {target}: there is no folder {target.parent}")
    if target.is_dir():
        raise ValueError(f"cannot write {target}: it is a folder")
    if suffixes and target.suffix.lower() not in suffixes:
        raise ValueError(f"cannot write {target}: its name must end in {', '.join(suffixes)}")
    if not os.access(target.parent, os.W_OK):
        raise ValueError(f"cannot write {target}: the folder {target.parent} is read-only")
    return target


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


@contextmanager
def atomic_path(path: str | os.PathLike[str], suffixes: Collection[str] = ()) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` once written."""
    target = check_target(path, suffixes)
    temporary = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        yield temporary
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
