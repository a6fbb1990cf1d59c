"""Text files as people save them: any common encoding, any line ending, perhaps gzipped."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

from cwstwin.errors import InputError
from cwstwin.files.limits import MAX_TABLE_BYTES, MB

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_GZIP = b"\x1f\x8b"
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_SAMPLE = 4096
_UTF8_CHARACTER = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe1-\xef][\x80-\xbf]{2}")
# Western words have an accent here and there. Other scripts read as Windows-1252 are all accents and signs.
_NOT_WESTERN = re.compile(r"\ufffd|([^\x00-\xa0])(?!\1)[^\x00-\xa0]{3}|(?:[ƒ‚][^\n]){2}")


def read_text(path: Path | str, *, encoding: str | None = None, limit_bytes: int = MAX_TABLE_BYTES) -> str:
    """The file's text, with every line ending turned into "\\n"."""
    return decode(read_bytes(path, limit_bytes=limit_bytes), path, encoding=encoding)


def read_bytes(path: Path | str, *, limit_bytes: int = MAX_TABLE_BYTES) -> bytes:
    """The file's content, unpacked if it is gzipped."""
    path = Path(path)
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the path of a file.")
        if path.stat().st_size > limit_bytes:
            raise too_large(path, limit_bytes)
        with path.open("rb") as file:
            data = _read_at_most(file, path, limit_bytes)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Close it in other programs, check access."
        ) from None
    if not data.startswith(_GZIP):
        return data
    try:
        return _read_at_most(gzip.GzipFile(fileobj=io.BytesIO(data)), path, limit_bytes)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{path} is a damaged gzip file. Copy or export it again.") from None


def too_large(path: Path | str, limit_bytes: int) -> InputError:
    return InputError(
        f"{path} holds more than the limit of {limit_bytes / MB:g} MB. Check the path, or split the file."
    )


def decode(data: bytes, path: Path | str, *, encoding: str | None = None, cure: str | None = None) -> str:
    """Decode by the byte-order mark, else by `encoding`, else as UTF-16, UTF-8 or Windows-1252.

    With a `cure`, text that is plainly in some other code page is refused with that advice.
    """
    known = next((name for mark, name in _MARKS if data.startswith(mark)), encoding or _unmarked_utf16(data))
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise InputError(f'{path}: "{encoding}" is not an encoding. Use a name such as "cp1250".') from None
    except UnicodeError as error:
        if known:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(f"{path}, line {line}: not valid {known} text. Save the file as UTF-8.") from None
        text = _legacy(data, path, cure)
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")  # old Windows programs end a file with Ctrl-Z
    if "\x00" in text or len(_CONTROL.findall(text, 0, _SAMPLE)) > 8:
        raise InputError(f"{path} is not a text file. Export it as plain text.")
    if not text or text.isspace():
        raise InputError(f"{path} is empty. Check the path, or save the file again.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _legacy(data: bytes, path: Path | str, cure: str | None) -> str:
    mixed = data.decode("utf-8", errors="surrogateescape")
    stray = re.compile(r"[\udc80-\udcff]")
    if len(_UTF8_CHARACTER.findall(data)) > len(stray.findall(mixed)):  # UTF-8, edited once in an older program
        return stray.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", errors="replace"), mixed)
    text = data.decode("cp1252", errors="replace")
    if cure and "\x00" not in text and (odd := _NOT_WESTERN.search(text)):
        line = text.count("\n", 0, odd.start()) + 1
        raise InputError(f"{path}, line {line}: the text is neither UTF-8 nor Western European. {cure}")
    return text


def _read_at_most(file: io.BufferedIOBase, path: Path, limit_bytes: int) -> bytes:
    data = bytearray()
    while chunk := file.read(MB):
        data += chunk
        if len(data) > limit_bytes:
            raise too_large(path, limit_bytes)
    return bytes(data)


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits, separators and line ends leave a zero in every other byte."""
    sample = data[:_SAMPLE]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if len(data) % 2 or max(even, odd) < max(len(sample) / 10, 4 * min(even, odd), 1):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"
