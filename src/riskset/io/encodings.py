"""Bytes as text. UTF-8 and marked UTF-16 are certain, and any other encoding must be named."""

import codecs

from riskset.data.errors import DataError

_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NAME_IT = (
    'Name its encoding: encoding="cp1252" for Western European Windows, "cp1250" for Central '
    'European, "cp1251" for Cyrillic or "cp1254" for Turkish.'
)


def decode_file(raw: bytes, encoding: str | None) -> str:
    """A whole text file, with one kind of line end. A byte-order mark overrules ``encoding``."""
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    used = marked or encoding or "utf-8"
    if not marked and not encoding and b"\0" in raw[:2] and b"\0" in raw[2:4]:
        order = "be" if raw[0] == 0 else "le"
        raise DataError(
            f'Line 1 has NUL bytes. If it is text in UTF-16, pass encoding="utf-16-{order}".'
        )
    try:
        text = _with_newlines(raw.decode(used))
    except UnicodeDecodeError as error:
        before = _with_newlines(error.object[: error.start].decode(used, errors="replace"))
        line = before.count("\n") + 1
        if marked or not (encoding or before.isascii()):
            raise DataError(
                f"It starts in {used.removesuffix('-sig').upper()}, but line {line} has a "
                f"character that is not. Retype it. {'' if marked else 'Or else: ' + _NAME_IT}"
            ) from None
        raise DataError(f"Line {line} is not in {encoding or 'UTF-8'}. {_NAME_IT}") from None
    if (place := text.find("\0")) >= 0:
        line = text.count("\n", 0, place) + 1
        raise DataError(
            f"Line {line} has a NUL character, so it is damaged, padded or not text. If it is a "
            "table, delete each NUL in a text editor, or export it again."
        )
    return text.lstrip("\ufeff").rstrip("\x1a")


def decode_cells(cells: list[bytes], encoding: str | None) -> list[str]:
    """The strings of a binary file. They are in ``encoding`` only if they are not in UTF-8."""
    for used in dict.fromkeys(["utf-8", encoding or "utf-8"]):
        texts = []
        try:
            for cell in cells:
                # A field of fixed width may end in the middle of a character, which is left out.
                texts.append(codecs.getincrementaldecoder(used)().decode(cell))
        except UnicodeDecodeError:
            continue
        # But if no character is whole, José in a code page must not pass for Jos in UTF-8.
        cell = next((cell for cell in cells if not cell.isascii()), b"")
        if not cell or used == encoding or not all(map(str.isascii, texts)):
            return texts
    shown = cell.decode("ascii", errors="replace")[:40]
    raise DataError(f"Its text is not in {encoding or 'UTF-8'}, as in {shown!r}. {_NAME_IT}")


def check_encoding(encoding: str | None) -> None:
    """Refuse a name that Python does not know."""
    try:
        "a".encode("utf-8" if encoding is None else encoding)
    except (LookupError, TypeError):
        raise DataError(f"There is no encoding {encoding!r}. {_NAME_IT}") from None


def _with_newlines(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
