"""Any usual encoding, turned into UTF-8."""

import codecs
import re
import unicodedata
from contextlib import suppress
from itertools import pairwise

import pyarrow as pa

from arealis import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Code pages for Latin letters, the most used first, each with the alphabets that it serves.
_LATIN = {
    "windows-1252": (
        "äöüßé",
        "àâçèéêëîïôùûœ",
        "áéíóúñü",
        "àáâãçéêíóôõú",
        "àèéìòù",
        "åäöæøéüšž",
        "áðéíóúýþæö",
    ),
    "windows-1250": ("ąćęłńóśźż", "áčďéěíňóřšťúůýžäĺľôŕ", "áéíóöőúüű", "ăâîşţ", "čćđšž"),
    "windows-1254": ("çğıi̇öşüâ",),
    "windows-1257": ("āčēģīķļņšūž", "ąčęėįšųūž", "äöõüšž"),
    "mac-roman": ("äöüßé", "àâçèéêëîïôùûœ", "áéíóúñü", "åäöæøé"),
    "cp850": ("äöüßé", "àâçèéêëîïôùû", "áéíóúñü", "åäöæøé"),
}
_WORD = re.compile(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*")
_SAMPLE = 1 << 20


def as_utf8(data: bytes, encoding: str | None) -> tuple[bytes, str, list[str]]:
    """Return the text in UTF-8, the encoding that it had, and a warning if that was a guess."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding, warnings = marked or encoding or _unmarked_utf16(data), []
    if encoding is None and (data.isascii() or _is_utf8(data)):
        encoding = "utf-8"
    else:
        if encoding is None:
            _refuse_binary(data)
            encoding, example = _code_page(data)
            warnings.append(
                f'It is not UTF-8, and is read as {encoding}, which gives "{example}". '
                "If that is misspelt, set `encoding`."
            )
        data = _transcoded(data, encoding)
    _refuse_binary(data)
    return data.removesuffix(b"\x1a"), encoding, warnings


def as_declared_utf8(data: bytes, encoding: str | None, declared: str | None) -> tuple[bytes, str, list[str]]:
    """Do as `as_utf8` does, for a file that names its encoding and may be wrong about it."""
    if encoding or declared is None or data.isascii() or data.startswith(tuple(_MARKS)):
        return as_utf8(data, encoding)
    # Other text is almost never valid UTF-8 by chance, and files that claim Latin-1 are written on Windows.
    claimed = "windows-1252" if declared.lower() in ("iso-8859-1", "latin1") else declared
    if not _is_utf8(data):
        with suppress(InputError):
            return as_utf8(data, claimed)
    data, found, warnings = as_utf8(data, None)
    if found.replace("-", "") != declared.lower().replace("-", ""):
        warnings = [f"It declares the encoding {declared}, but its text is read as {found}.", *warnings]
    return data, found, warnings


def _is_utf8(data: bytes) -> bool:
    offsets = pa.array([0, len(data)], pa.int64()).buffers()[1]
    try:
        pa.Array.from_buffers(pa.large_string(), 1, [None, offsets, pa.py_buffer(data)]).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _refuse_binary(data: bytes) -> None:
    if (at := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, at) + 1
        raise InputError(
            f"It is no workbook, nor is it text: line {line} has a zero byte.",
            "It may be damaged or of another kind. Save the table as CSV or xlsx, or set `encoding`.",
        )


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:4000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _transcoded(data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except LookupError:
        raise InputError(f'There is no encoding "{encoding}".', 'Try "utf-8" or "windows-1252".') from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"Line {line} is not {encoding} text.", "Correct that line, or set `encoding` to the file's own."
        ) from None


def _code_page(data: bytes) -> tuple[str, str]:
    """Return the likeliest code page, and a word in it by which a person can judge."""
    first = re.search(rb"[\x80-\xff]", data)
    start = max(0, first.start() - 40) if first else 0
    sample = data[start : start + _SAMPLE]
    words = list(dict.fromkeys(_WORD.findall(sample)))
    if 2 * sum(map(_is_utf8, words[:200])) >= len(words[:200]):
        return "utf-8", ""  # with a damaged line, which decoding will name
    letters = b"".join(words)
    foreign = sum(byte > 127 for byte in letters)
    encoding = _other_script(sample) if foreign > 0.6 * len(letters) and foreign > 2 * len(words) else None
    encoding = encoding or min(_LATIN, key=lambda name: _oddness(words, name))
    return encoding, max(words[:20], key=len).decode(encoding, "replace")[:40]


def _other_script(sample: bytes) -> str | None:
    from charset_normalizer import from_bytes

    usual = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gb18030", "cp949", "cp950"]
    lines = [line for line in sample.splitlines()[:-1] or [sample] if not line.isascii()]
    best = from_bytes(b"\n".join(lines[:500]) or sample, cp_isolation=usual).best()
    return best.encoding if best else None


def _oddness(words: list[bytes], encoding: str) -> float:
    """Count the characters that no one language would put in these words."""
    try:
        texts = [word.decode(encoding) for word in words]
    except UnicodeDecodeError:
        return float("inf")
    # A sign that stands alone, or a dash or quotation mark, says nothing of the language.
    inner = [
        c
        for text in texts
        if len(text) > 1
        for c in text.lower()
        if not c.isascii() and c not in "–—‘’“”°²\xa0"
    ]
    signs = sum(unicodedata.category(c)[0] != "L" for c in inner)
    capitals = sum(a.islower() and b.isupper() for text in texts for a, b in pairwise(text))
    strangers = min(sum(c not in alphabet for c in inner) for alphabet in _LATIN[encoding])
    # Names from many countries share a Western file more often than a rarer code page is used.
    return 2 * (signs + capitals) + (strangers / 2 if encoding == "windows-1252" else strangers + 0.75)
