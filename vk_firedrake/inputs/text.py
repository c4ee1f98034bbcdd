"""The one place that opens users' files and decodes their text."""

import codecs
import io
import math
import os
import stat

from ..errors import InputError

FilePath = str | os.PathLike[str]

# In order of preference. Code pages agree on digits and punctuation, so a wrong one can only garble a name.
_CODE_PAGES = ["cp1252", "latin_1"]
_NARROW = ["utf_8", *_CODE_PAGES]
_WIDE = ["utf_16", "utf_32", "utf_16_le", "utf_16_be", "utf_32_le", "utf_32_be"]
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
    from charset_normalizer import from_bytes  # --help and --version need no library.

    for magic, kind in _NOT_TEXT.items():
        if data.startswith(magic):
            raise InputError(f"{subject} is {kind}, not text. Save it as plain text.")
    data = data.removeprefix(codecs.BOM_UTF8)
    matches = from_bytes(data, cp_isolation=_NARROW + _WIDE, threshold=math.inf, preemptive_behaviour=False)
    # The library ranks by what looks like prose, and would take a table's µ in UTF-8 for two other letters.
    match = min(matches, key=lambda each: ("\0" in str(each), [*_NARROW, each.encoding].index(each.encoding)))
    # Latin-1 stands for Windows-1252 with a byte that it lacks, whose dashes must survive.
    text = data.decode("cp1252", errors="replace") if match.encoding in _CODE_PAGES else str(match)
    if "\0" in text:
        raise InputError(f"{subject} holds binary data, or text that is cut off. Save it as plain text in UTF-8.")
    if match.encoding in _CODE_PAGES and not guess:
        line = next(number for number, each in enumerate(text.split("\n"), 1) if not each.isascii())
        raise InputError(f"{subject} is not UTF-8 in line {line}. Save it as UTF-8.")
    # Joined files have marks in the middle, and DOS programs end theirs with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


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
