"""The one place where the bytes of a user's text file become text."""

import codecs
from pathlib import Path

from spacecraft.errors import ReadError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise ReadError(f"{path}: {error.strerror}. Check the path and its permissions.") from error


def decode(content: bytes, name: str, *, strict: bool = False) -> str:
    """Text with "\\n" line ends, from UTF-8, or UTF-16 or UTF-32 with a byte-order mark.

    Bytes of another code page become U+FFFD. They cannot be taken for a digit or match a name, so
    they are harmless in a comment, and lead to an error anywhere that matters. Where the text itself
    is kept, `strict` refuses them.
    """
    encoding = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), "utf-8-sig")
    text = content.decode(encoding, errors="replace")
    if text.count("\0", 0, 4096) > 0.2 * len(text[:4096]):
        raise ReadError(f"{name}: this is binary data, or UTF-16 with no byte-order mark. Save it as UTF-8 text.")
    if strict and "\ufffd" in text:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise ReadError(f"{name}, line {line}: this is not UTF-8 text. Save the file as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")
