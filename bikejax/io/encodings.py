"""Text in any encoding, as UTF-8."""

from __future__ import annotations

import codecs
import shutil
from pathlib import Path

from bikejax._errors import InputError
from bikejax.io.sources import File, Workspace

_SAMPLE = 2**23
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


def _code_page(sample: bytes) -> str:
    """The Western code page, unless most letters of the accented words are outside ASCII, as in other scripts."""
    import charset_normalizer

    lines = [line for line in sample.splitlines() if not line.isascii()][:2000]
    letters = [
        byte for line in lines for word in line.replace(b",", b" ").split() if not word.isascii() for byte in word
    ]
    matches = charset_normalizer.from_bytes(b"\n".join(lines))
    western = sum(byte > 127 for byte in letters) < len(letters) / 2 and not set(letters) & set(b"\x81\x8d\x8f\x90\x9d")
    best = matches.best()
    return "cp1252" if western or best is None else best.encoding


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
