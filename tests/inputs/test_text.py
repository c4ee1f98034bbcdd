import os

import pytest

from vk_firedrake.errors import InputError
from vk_firedrake.inputs.text import read_text

TEXT = 'title = "Kármán – 5 µm"\nload = 3\n'
ENCODINGS = [
    "utf-8",
    "utf-8-sig",
    "cp1252",
    "utf-16",
    "utf-16-le",
    "utf-16-be",
    "utf-32",
    "utf-32-le",
    "utf-32-be",
]


def read(path):
    return read_text(path, what="case file", limit_bytes=1000)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read(tmp_path / "a") == TEXT


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"x" * 1001, "above the limit"),
        (b"PK\x03\x04abc", "workbook"),
        (b"abcdefgh\0ijklmnop", "binary data"),
        (TEXT.encode("utf-16")[:-1], "cut off"),
    ],
)
def test_bad_contents(tmp_path, data, message):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a")


def test_what_is_not_a_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, message in [
        ("missing", "case file .*missing does not exist"),
        ("", "directory"),
        ("pipe", "pipe or"),
    ]:
        with pytest.raises(InputError, match=message):
            read(tmp_path / name)
