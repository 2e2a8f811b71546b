"""From the bytes of a text file in any common encoding to UTF-8."""

import codecs
import re

from charset_normalizer import from_bytes

from heatloop.logs.names import is_familiar
from heatloop_edge.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1251", "gb18030", "cp932", "cp949", "big5", "cp850", "mac_roman")
_HEAD = 65536
STRAY_BYTES = "heatloop-cp1252"  # the handler of decoding errors for UTF-8 that was edited on Windows


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(STRAY_BYTES, _as_cp1252)


def to_utf8(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """Also drops what loggers and terminals leave in text: NULs, colour codes and doubled returns."""
    encoding = encoding or _wide_encoding(data)
    if encoding is None and len(re.findall(rb"[\x01-\x08\x0e-\x19]", data[:4096])) > 40:
        raise InputError("not a text, xlsx, xls or MATLAB file")
    encoding = encoding or _narrow_encoding(data[:_HEAD])
    if encoding != "utf-8":
        try:
            data = data.decode(encoding, "replace").encode("utf-8", "replace")
        except (LookupError, ValueError):
            raise InputError(f"--encoding: {encoding!r} is not a known text encoding") from None
        notes.append(f"text read as {encoding}")
    for litter in (codecs.BOM_UTF8, b"\0", b"\x1a"):
        data = data.replace(litter, b"")
    if b"\x1b" in data:
        data = re.sub(rb"\x1b\[[0-9;]{0,20}[A-Za-z]", b"", data)
    return data.replace(b"\r\r\n", b"\n")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _narrow_encoding(head: bytes) -> str:
    """Numbers are the same in all of these, so only the names of columns depend on the choice."""
    foreign = b"\n".join([line for line in head.splitlines()[:-1] or [head] if not line.isascii()][:50])
    text = foreign.decode("utf-8", "replace")
    broken = text.count("\ufffd")
    if broken <= len(re.findall(r"[^\0-\x7f\ufffd]", text)) / 2 or "°" in text:
        return "utf-8"
    best = max(_CODE_PAGES, key=lambda page: _sense(foreign.decode(page, "replace")))
    if best == "cp1252" and re.search(rb"[\x80-\xff]{4}", foreign):
        guess = from_bytes(foreign, cp_isolation=list(_CODE_PAGES[:6])).best()
        return guess.encoding if guess else best
    return best


def _sense(text: str) -> int:
    """How many degree signs and known foreign words a decoding gives."""
    foreign_words = [word for word in re.findall(r"\w+", text[:4000]) if not re.search("[A-Za-z]", word)]
    return len(re.findall("°[CFС]|[℃℉]", text)) + sum(map(is_familiar, foreign_words))
