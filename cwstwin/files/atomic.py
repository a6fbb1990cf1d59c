"""Replacing a file or a folder so that a crash leaves the old one or the new one, never a part of either."""

import os
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from cwstwin.errors import InputError

_RENAME_WAITS_S = (0.01, 0.05, 0.2, 0.5, 1.0)


def write_atomically(path: Path | str, content: bytes | str) -> None:
    """Text is written as UTF-8. Missing parent folders are made."""
    with replacing_file(path) as scratch:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)


@contextmanager
def replacing_file(path: Path | str) -> Iterator[Path]:
    """Yield a scratch file that takes the place of `path` if the block succeeds."""
    path = Path(path).resolve()
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the path of a file.")
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    with _explained(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch.touch()
    try:
        yield scratch
        with _explained(path):
            _sync(scratch)
            with suppress(FileNotFoundError):
                shutil.copymode(path, scratch)
            _rename(scratch, path)
            _sync(path.parent)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def replacing_folder(path: Path | str) -> Iterator[Path]:
    """Yield an empty scratch folder that takes the place of `path`, and of all it holds, if the block succeeds.

    The caller decides whether an existing folder is one that may be replaced. No system swaps two folders
    portably, so the old one is first moved aside; `recover_folder` brings it back after a crash at that point.
    """
    from filelock import FileLock, Timeout  # slow to import, and most commands replace no folder

    path = Path(path).resolve()
    check_replaceable(path)
    scratch, aside = _sibling(path, "new"), _sibling(path, "old")
    with ExitStack() as stack:
        with _explained(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                stack.enter_context(FileLock(_sibling(path, "lock"), timeout=0))
            except Timeout:
                raise InputError(f"Another process is writing {path}. Wait for it, or give another folder.") from None
            _restore(path)
            for leftover in (scratch, aside):
                shutil.rmtree(leftover, ignore_errors=True)
            scratch.mkdir()
        stack.callback(shutil.rmtree, scratch, ignore_errors=True)
        yield scratch
        with _explained(path):
            _swap(scratch, path, aside)


def check_replaceable(folder: Path) -> None:
    """What `replacing_folder` refuses, for a caller with long work to do first."""
    if folder.is_file():
        raise InputError(f"{folder} is a file. Give the path of a folder.")
    if Path.cwd().is_relative_to(folder.resolve()):
        raise InputError(f"{folder.resolve()} holds the current folder, so it cannot be replaced. Give a new folder.")


def recover_folder(path: Path | str) -> None:
    """Put back a folder that a crash left moved aside. Call it before reading one made by `replacing_folder`."""
    path = Path(path).resolve()
    if not path.exists() and _sibling(path, "old").is_dir():
        from filelock import FileLock

        with _explained(path), FileLock(_sibling(path, "lock"), timeout=30):  # a live writer is about to finish
            _restore(path)


def _swap(scratch: Path, path: Path, aside: Path) -> None:
    for item in (*scratch.rglob("*"), scratch):
        _sync(item)
    try:
        if path.exists():
            _rename(path, aside)
        _rename(scratch, path)
    finally:
        _restore(path)
    _sync(path.parent)
    shutil.rmtree(aside, ignore_errors=True)


def _restore(path: Path) -> None:
    if not path.exists() and _sibling(path, "old").is_dir():
        _rename(_sibling(path, "old"), path)


def _sibling(path: Path, role: str) -> Path:
    return path.with_name(f".{path.name}.cwstwin-{role}")


def _rename(source: Path, target: Path) -> None:
    """Windows refuses a rename while a reader or a virus scanner has the file open, which seldom lasts."""
    for wait_s in _RENAME_WAITS_S:
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(wait_s)
    source.replace(target)


def _sync(path: Path) -> None:
    # Windows cannot open a folder, and neither system opens a read-only file for writing.
    with suppress(PermissionError):
        handle = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
        try:
            os.fsync(handle)
        except OSError:
            if not path.is_dir():  # network drives may refuse to sync a folder
                raise
        finally:
            os.close(handle)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cure = "Check access and free space, and close it in other programs."
        raise InputError(f"{path} cannot be written: {error.strerror or error}. {cure}") from error
