"""Write files so that a failure names the file, and costs nothing that was there before."""

from __future__ import annotations

import contextlib
import errno
import io
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

from eqf_relnav.common.errors import InputError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put `path` into an error for want of room, which by itself names no file."""
    try:
        yield
    except OSError as error:
        if error.errno in _NO_ROOM and not error.filename:
            error.filename = str(path)
        raise


class _NamedFile(io.FileIO):
    def write(self, data: Any) -> int:
        with naming(Path(str(self.name))):
            return super().write(data)


def create_text(path: Path) -> TextIO:
    """A new UTF-8 file whose errors name it, even while others are being written."""
    buffer = io.BufferedWriter(_NamedFile(str(path), "w"))
    return io.TextIOWrapper(buffer, "utf-8", errors="replace", newline="")


def write_text(path: Path, text: str) -> None:
    with create_text(path) as file:
        file.write(text)


def check_room(path: Path, size: int = 4096) -> None:
    """Stop unless `size` bytes can be written where `path` is to be. It leaves nothing behind."""
    folder = next(folder for folder in path.absolute().parents if folder.exists())
    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(bytes(size))
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, in a folder of its own.

    Only if the block succeeds, it becomes `path`, and what was written beside it moves along.
    """
    draft = path.with_name(f".{path.name}.partial")
    shutil.rmtree(draft, ignore_errors=True)
    try:
        with naming(path.parent):
            draft.mkdir(parents=True)
            yield draft / path.name
        for written in list(draft.iterdir()):
            final = path.with_name(written.name)
            if final.is_dir() and not final.is_symlink():
                shutil.rmtree(final)
            elif written.is_dir():
                final.unlink(missing_ok=True)
            written.replace(final)
    except OSError as error:
        if error.filename and (failed := Path(error.filename)).is_relative_to(draft):
            error.filename = str(path.parent / failed.relative_to(draft))
        raise
    finally:
        shutil.rmtree(draft, ignore_errors=True)
