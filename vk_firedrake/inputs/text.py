"""The one place that opens users' files and decodes their text."""

import codecs
import io
import os
import stat

from ..errors import InputError

FilePath = str | os.PathLike[str]

# UTF-32 first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Which of every four bytes are zero when Latin text is stored in a wide encoding.
_ZERO_BYTES = {(1, 2, 3): "utf-32-le", (0, 1, 2): "utf-32-be", (1, 3): "utf-16-le", (0, 2): "utf-16-be"}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or zip archive",
    b"\xd0\xcf\x11\xe0": "an Office document",
    b"\x1f\x8b": "compressed",
}


def check_file(path: FilePath, *, what: str, limit_bytes: int) -> None:
    """Raise :class:`InputError` unless ``path`` is an ordinary file of at most ``limit_bytes``."""
    try:
        status = os.stat(path)
    except FileNotFoundError:
        raise InputError(f"the {what} {path} does not exist. Check its name and directory.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the {what} {path}: {getattr(error, 'strerror', error)}.") from None
    if not stat.S_ISREG(status.st_mode):
        kind = "a directory" if stat.S_ISDIR(status.st_mode) else "a pipe or device"
        raise InputError(f"the {what} {path} is {kind}. Give the name of an ordinary file.")
    if status.st_size > limit_bytes:
        raise InputError(
            f"the {what} {path} is {status.st_size / 1e6:.5g} MB, above the limit of "
            f"{limit_bytes / 1e6:.5g} MB. Check that it is the right file, or save a smaller one."
        )


def read_bytes(path: FilePath, *, what: str, limit_bytes: int) -> bytes:
    """Return the contents of a file that passes :func:`check_file`."""
    check_file(path, what=what, limit_bytes=limit_bytes)
    try:
        with open(path, "rb") as file:
            return file.read(limit_bytes)
    except OSError as error:
        raise InputError(f"cannot read the {what} {path}: {error.strerror}.") from None


def read_text(path: FilePath, *, what: str, limit_bytes: int, guess: bool = True) -> str:
    r"""Return the text of a file, however an editor or spreadsheet saved it.

    Parameters
    ----------
    path : path-like
        A file in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, or else in Windows-1252.
    what : str
        What messages call the file, without an article: ``"case file"``.
    limit_bytes : int
        A larger file is refused unread.
    guess : bool
        Whether to take text that is not Unicode for Windows-1252, rather than refuse it.

    Returns
    -------
    str
        The text, with ``\n`` ending its lines.

    Raises
    ------
    InputError
        If the file is missing, unreadable, too large or not text.
    """
    return decode(read_bytes(path, what=what, limit_bytes=limit_bytes), f"the {what} {path}", guess)


def decode(data: bytes, subject: str, guess: bool = True) -> str:
    """Decode bytes as :func:`read_text` does; ``subject`` names their file in messages."""
    for magic, kind in _NOT_TEXT.items():
        if data.startswith(magic):
            raise InputError(f"{subject} is {kind}, not text. Save it as plain text.")
    if encoding := _wide_encoding(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            raise InputError(
                f"{subject} starts as {encoding.upper()} but is damaged or cut off at byte {error.start}. "
                "Save it again as UTF-8."
            ) from None
    else:
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError as error:
            if not guess:
                line = data.count(b"\n", 0, error.start) + 1
                raise InputError(f"{subject} is not UTF-8 in line {line}. Save it as UTF-8.") from None
            # Code pages agree on digits and punctuation, so a wrong guess can only garble a name.
            text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{subject} holds binary data, not text. Save it as plain text in UTF-8.")
    # Joined files have marks in the middle, and DOS programs end theirs with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    zeros = tuple(i for i in range(4) if 2 * head[i::4].count(0) > len(head[i::4]))
    return _ZERO_BYTES.get(zeros)


def check_archive(data: bytes, subject: str, limit_bytes: int) -> None:
    """Raise :class:`InputError` if ``data`` is a zip archive that unpacks to more than ``limit_bytes``."""
    import zipfile  # Slow to import, and case files have no need of it.

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # Python's reader stops at the size that a member declares, so that size can be trusted.
            size = sum(member.file_size for member in archive.infolist())
    except Exception:  # It is no archive, or one that its reader will refuse too.
        return
    if size > limit_bytes:
        raise InputError(
            f"{subject} unpacks to {size / 1e6:.5g} MB, above the limit of {limit_bytes / 1e6:.5g} MB. "
            "Check that it is the right file, or save a smaller one."
        )
