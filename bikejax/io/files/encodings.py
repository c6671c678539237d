"""Text in any encoding, as UTF-8."""

from __future__ import annotations

import codecs
import re
import shutil
from pathlib import Path

from bikejax._errors import InputError
from bikejax.io.files.sources import File
from bikejax.io.files.workspace import Workspace

# The bytes at the start of a file that are looked at: for its encoding, for zero bytes, and for its line ends.
_SAMPLE = 8 * 2**20
_ZEROS_SAMPLE = 4096
_LINE_ENDS_SAMPLE = 2**16
# The lines with accents from which a code page is guessed.
_GUESSED_LINES = 2000
# UTF-8 is taken to be damaged if at most one in so many of its characters outside ASCII cannot be read.
_ONE_BAD_IN = 3

_NOT_IN_CP1252 = frozenset(b"\x81\x8d\x8f\x90\x9d")
# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def as_utf8(file: File, space: Workspace) -> Path:
    """The file itself if it is UTF-8 with line feeds, else such a copy."""
    encoding = _encoding(file, space)
    if encoding == "utf-8" and not _has_odd_line_ends(file.head(_LINE_ENDS_SAMPLE)):
        return file.path
    path = space.scratch()
    try:
        with file.path.open(encoding=encoding) as source, path.open("w", encoding="utf-8", newline="") as target:
            shutil.copyfileobj(source, target, _SAMPLE)
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{file.name} cannot be read as {encoding} ({error}). Name its --encoding.") from None
    return path


def _has_odd_line_ends(start: bytes) -> bool:
    only_carriage_returns = b"\r" in start and b"\n" not in start
    return only_carriage_returns or b"\r\r" in start


def _encoding(file: File, space: Workspace) -> str:
    sample = file.head(_SAMPLE)
    for mark, encoding in _MARKS.items():
        if sample.startswith(mark):
            return encoding
    start = sample[:_ZEROS_SAMPLE]
    if start.count(0) > len(start) / 4:
        # In UTF-16, one of the two bytes of each Latin letter is zero.
        zeros_come_second = start[1::2].count(0) > start[::2].count(0)
        return "utf-16-le" if zeros_come_second else "utf-16-be"

    is_utf8 = _is_utf8(sample)
    accents_may_come_later = len(sample) == _SAMPLE and sample.isascii()
    if space.encoding and (accents_may_come_later or not is_utf8):
        return space.encoding
    if is_utf8:
        return "utf-8"
    if _is_mostly_utf8(sample):
        space.ledger.warn(f"{file.name} has bytes that are not UTF-8. Each was read as a replacement character.")
        return "utf-8"
    guess = _code_page(sample)
    space.ledger.warn(f"{file.name} is not UTF-8, and was read as {guess}. If names look wrong, pass --encoding.")
    return guess


def _is_utf8(sample: bytes) -> bool:
    """A sample that is not the whole file may end inside a character."""
    try:
        codecs.getincrementaldecoder("utf-8")().decode(sample, final=len(sample) < _SAMPLE)
    except UnicodeDecodeError:
        return False
    return True


def _is_mostly_utf8(sample: bytes) -> bool:
    """A legacy code page almost never spells a valid UTF-8 sequence, so a few bad bytes among good ones are damage."""
    text = sample.decode(errors="replace")
    outside_ascii = len(text) - len(text.encode("ascii", errors="ignore"))
    unreadable = text.count("\N{REPLACEMENT CHARACTER}")
    return outside_ascii >= _ONE_BAD_IN * unreadable


def _code_page(sample: bytes) -> str:
    """The Western code page, unless most letters of the accented words are outside ASCII, as in other scripts."""
    accented_lines = [line for line in sample.splitlines() if not line.isascii()]
    text = b"\n".join(accented_lines[:_GUESSED_LINES])
    letters = b"".join(word for word in re.split(rb"[\s,;|]", text) if not word.isascii())
    outside_ascii = sum(byte > 127 for byte in letters)
    if outside_ascii < len(letters) / 2 and _NOT_IN_CP1252.isdisjoint(letters):
        return "cp1252"
    import charset_normalizer

    best = charset_normalizer.from_bytes(text).best()
    return best.encoding if best else "latin-1"
