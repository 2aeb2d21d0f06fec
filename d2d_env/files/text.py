"""Opening users' files, and the one place that decodes their text."""

import codecs
import os
import re
import stat

from d2d_env.base.errors import InputError

MAX_TEXT_BYTES = 10_000_000

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")


def check_file(path: str | os.PathLike[str], max_bytes: int, advice: str = "") -> None:
    """Refuse what is missing, unreadable, no plain file or empty, or with `advice` too large, without reading it."""
    try:
        status = os.stat(path)
        if stat.S_ISREG(status.st_mode):
            open(path, "rb").close()
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}.") from None
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"Cannot read {path}: it is {'a folder' if stat.S_ISDIR(status.st_mode) else 'not a file'}.")
    if status.st_size == 0:
        raise InputError(f"{path} is empty.")
    if status.st_size > max_bytes:
        raise InputError(f"{path} has {status.st_size:,} bytes, over the limit of {max_bytes / 1e6:g} MB.{advice}")


def _marked_encoding(data: bytes) -> str | None:
    """From a byte-order mark, or from the zero bytes that UTF-16 puts beside every ASCII character."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    for encoding, high, low in (("utf-16-le", data[1::2], data[::2]), ("utf-16-be", data[::2], data[1::2])):
        if high.count(0) > len(high) / 2 > 5 * low.count(0):
            return encoding
    return None


def _with_plain_line_ends(text: str) -> str:
    return re.sub("\r+\n|\r", "\n", text)


def read_text(path: str | os.PathLike[str], encoding: str | None = None, *, advice: str = "") -> str:
    """A file's text, with "\\n" for every line end and no byte-order mark.

    UTF-8, UTF-16 and what XML declares are recognised. A legacy code page needs `encoding`; `advice` ends that error.
    """
    check_file(path, MAX_TEXT_BYTES)
    with open(path, "rb") as file:
        data = file.read(MAX_TEXT_BYTES)
    declared = re.match(rb"""<\?xml [^>]*encoding=["']([\w-]{1,40})""", data)
    encoding = _marked_encoding(data) or encoding or (declared[1].decode() if declared else "utf-8")
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Common ones: utf-8, cp1252, latin-1, gbk.") from None
    except UnicodeDecodeError as error:
        line = _with_plain_line_ends(data[: error.start].decode(encoding, "replace")).count("\n") + 1
        raise InputError(
            f"{path}, line {line}: the byte 0x{data[error.start]:02x} is not {encoding.upper()} text. "
            f"Save the file as UTF-8{advice}."
        ) from None
    except UnicodeError as error:
        raise InputError(f"{path} is not {encoding} text ({error}).") from None
    text = _with_plain_line_ends(text.lstrip("\ufeff").removesuffix("\x1a"))
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(f"{path}, line {line}: the character {control[0]!r} does not belong in a text file.")
    return text
