import gzip

import pytest

from cwstwin.errors import InputError
from cwstwin.files.text import read_text

TEXT = "Brücke 5 µg\nsecond\n"


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_every_encoding_and_line_ending_gives_the_same_text(tmp_path, encoding, ending):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert read_text(tmp_path / "a") == TEXT


@pytest.mark.parametrize(
    ("content", "encoding", "text"),
    [
        (gzip.compress(TEXT.encode()), None, TEXT),
        ("Süd Görlitz ".encode() + b"caf\xe9", None, "Süd Görlitz café"),
        ("Łódź".encode("cp1250"), "cp1250", "Łódź"),
        ("Łódź".encode("utf-8-sig"), "cp1250", "Łódź"),
        (b"end\x1a", None, "end"),
    ],
)
def test_packed_mixed_and_named_encodings(tmp_path, content, encoding, text):
    (tmp_path / "a").write_bytes(content)
    assert read_text(tmp_path / "a", encoding=encoding) == text


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (b"", {}, "is empty"),
        (b"\xef\xbb\xbf \r\n", {}, "is empty"),
        (bytes(range(256)) * 2, {}, "not a text file"),
        (b"x" * 101, {"limit_bytes": 100}, "limit"),
        (gzip.compress(b"x" * 5000), {"limit_bytes": 100}, "limit"),
        (gzip.compress(b"x" * 5000)[:20], {}, "damaged gzip"),
        (b"a\n\xff", {"encoding": "utf-8"}, "line 2: not valid utf-8"),
        (b"a", {"encoding": "klingon"}, "not an encoding"),
    ],
)
def test_bad_files_are_named(tmp_path, content, options, message):
    (tmp_path / "a.txt").write_bytes(content)
    with pytest.raises(InputError, match=f"a.txt.*{message}"):
        read_text(tmp_path / "a.txt", **options)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_text(tmp_path / "none")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
