"""Finding the encoding of text."""

import codecs
from itertools import islice

from riskset.data.errors import DataError, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)] + ["gb18030"]
_WESTERN = set("àáâãäåæçèéêëìíîïñòóôõöøùúûüýßœðþ°µ²³±–—‘’“”€£§×\xa0")


def decode_file(raw: bytes, encoding: str | None) -> str:
    """A whole text file, in the encoding that is given, marked or found."""
    if known := encoding or _wide_encoding(raw):
        return _decode(raw, known)
    if is_utf8(raw):
        return raw.decode()
    telling = _telling_lines(raw)
    as_unicode = telling.decode("utf-8", errors="replace")
    broken = as_unicode.count("\ufffd")
    beyond_ascii = sum(not c.isascii() for c in as_unicode)
    if 4 * broken < beyond_ascii:
        line = raw.decode("utf-8", errors="replace").partition("\ufffd")[0].count("\n") + 1
        raise DataError(f"It is in UTF-8, but line {line} has a character that is not. Retype it.")
    return _decode(raw, _code_page(telling))


def decode_cells(cells: list[bytes], encoding: str | None) -> list[str]:
    """The strings of a binary file, which are all in one encoding."""
    if encoding is None:
        joined = b"\n".join(cells)
        encoding = "utf-8" if is_utf8(joined) else _code_page(_telling_lines(joined))
    # A field of fixed width may end in the middle of a character, which is then left out.
    return [_decode(cell, encoding, whole=False) for cell in cells]


def is_utf8(raw: bytes) -> bool:
    """Whether the bytes are valid UTF-8, as those of other encodings hardly ever are."""
    try:
        raw.decode()
    except UnicodeError:
        return False
    return True


def _wide_encoding(raw: bytes) -> str | None:
    """UTF-16 or UTF-32 by its mark, or UTF-16 by the zero bytes beside its Latin letters."""
    for mark, name in _MARKS.items():
        if raw.startswith(mark):
            return name
    start = raw[:2000]
    if 4 * start.count(0) <= len(start):
        return None
    zeros_lead = start[::2].count(0) > start[1::2].count(0)
    return "utf-16-be" if zeros_lead else "utf-16-le"


def _decode(raw: bytes, encoding: str, whole: bool = True) -> str:
    try:
        if whole:
            return raw.decode(encoding)
        return codecs.getincrementaldecoder(encoding)().decode(raw)
    except (UnicodeError, LookupError) as error:
        raise DataError(f"It is not in the encoding {encoding}: {error}") from error


def _telling_lines(raw: bytes) -> bytes:
    return b"\n".join(islice((line for line in raw.splitlines() if not line.isascii()), 2000))


def _code_page(telling: bytes) -> str:
    western = telling.decode("cp1252", errors="replace")
    unusual = [c for c in western.lower() if not c.isascii()]
    in_a_row = any(not any(map(str.isascii, western[i : i + 4])) for i in range(len(western) - 3))
    if set(unusual) <= _WESTERN and not in_a_row:
        return "cp1252"
    import charset_normalizer

    best = charset_normalizer.from_bytes(telling, cp_isolation=_CODE_PAGES).best()
    if best is None:
        raise DataError('Its encoding is not recognised. Pass one, such as encoding="cp1250".')
    warn(f"The file is not Unicode, and was read as {best.encoding}. If wrong, pass encoding=...")
    return best.encoding
