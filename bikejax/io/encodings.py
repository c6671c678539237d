"""Text in any encoding, as UTF-8."""

from __future__ import annotations

import codecs
import re
import shutil
from pathlib import Path

from bikejax._errors import InputError
from bikejax.io.sources import File, Workspace

_SAMPLE = 2**23
_NOT_IN_CP1252 = b"\x81\x8d\x8f\x90\x9d"
# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]


def _is_utf8(sample: bytes) -> bool:
    try:
        codecs.getincrementaldecoder("utf-8")().decode(sample, final=len(sample) < _SAMPLE)
    except UnicodeDecodeError:
        return False
    return True


def _is_mostly_utf8(sample: bytes) -> bool:
    """A legacy code page almost never spells a valid UTF-8 sequence, so a few bad bytes among good ones are damage."""
    text = sample.decode(errors="replace")
    return len(text) - len(text.encode("ascii", errors="ignore")) >= 3 * text.count("\ufffd")


def _code_page(sample: bytes) -> str:
    """The Western code page, unless most letters of the accented words are outside ASCII, as in other scripts."""
    lines = b"\n".join([line for line in sample.splitlines() if not line.isascii()][:2000])
    letters = b"".join(word for word in re.split(rb"[\s,;|]", lines) if not word.isascii())
    if sum(byte > 127 for byte in letters) < len(letters) / 2 and not set(letters) & set(_NOT_IN_CP1252):
        return "cp1252"
    import charset_normalizer

    best = charset_normalizer.from_bytes(lines).best()
    return best.encoding if best else "latin-1"


def _encoding(file: File, space: Workspace) -> str:
    sample = file.head(_SAMPLE)
    if marked := next((name for mark, name in _MARKS if sample.startswith(mark)), None):
        return marked
    start = sample[:4096]
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if _is_utf8(sample) and not (space.encoding and len(sample) == _SAMPLE and sample.isascii()):
        return "utf-8"
    if space.encoding:
        return space.encoding
    if _is_mostly_utf8(sample):
        space.ledger.warn(f"{file.name} has bytes that are not UTF-8. Each was read as a replacement character.")
        return "utf-8"
    guess = _code_page(sample)
    space.ledger.warn(f"{file.name} is not UTF-8, and was read as {guess}. If names look wrong, pass --encoding.")
    return guess


def as_utf8(file: File, space: Workspace) -> Path:
    """The file itself if it is UTF-8 with line feeds, else such a copy."""
    encoding, start = _encoding(file, space), file.head(2**16)
    if encoding == "utf-8" and (b"\n" in start or b"\r" not in start) and b"\r\r" not in start:
        return file.path
    path = space.scratch()
    try:
        with file.path.open(encoding=encoding) as source, path.open("w", encoding="utf-8", newline="") as target:
            shutil.copyfileobj(source, target, 2**22)
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{file.name} cannot be read as {encoding} ({error}). Name its --encoding.") from None
    return path
