"""Write a file so that it appears whole or not at all."""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path


def as_path(path: str | os.PathLike[str]) -> Path:
    """A user's path, with `~` expanded."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the path of a file, not {type(path).__name__}.")
    return Path(os.path.expanduser(path))


def check_target(path: str | os.PathLike[str]) -> Path:
    """The file that `path` leads to. Raises OSError if it cannot be written."""
    target = Path(os.path.realpath(as_path(path)))
    start = f"Cannot write {os.fspath(path)!r}:"
    if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
        raise IsADirectoryError(f"{start} it names a folder. Add the name of a file.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"{start} its folder does not exist. Make the folder first.")
    if target.exists() and not target.is_file():
        raise OSError(f"{start} it is not an ordinary file. Choose another name.")
    if not os.access(target.parent, os.W_OK | os.X_OK) or (target.exists() and not os.access(target, os.W_OK)):
        raise PermissionError(f"{start} it or its folder is read-only. Choose another place.")
    return target


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield an empty file beside `path`, which takes its place, and its permissions, if the block ends well."""
    target = check_target(path)
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.part")
    draft.touch(exist_ok=False)
    try:
        if target.exists():
            shutil.copymode(target, draft)
        yield draft
        with open(draft, "rb+") as file:
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        if error.errno is not None and error.filename in (None, str(draft)):
            error.filename = os.fspath(path)
        raise
    finally:
        draft.unlink(missing_ok=True)
