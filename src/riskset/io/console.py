"""Text for an output that lacks some characters, as a redirected one does on Windows."""

import codecs
import sys
import unicodedata

SPELL_OUT = "riskset.spell_out"  # an error handler for any encoding

_SIGNS = {"≤": "<=", "≥": ">=", "≠": "!=", "≈": "~", "±": "+/-", "×": "x", "∞": "inf", "→": "->"}
_SIGNS |= dict.fromkeys("−–—", "-") | dict.fromkeys("‘’", "'") | dict.fromkeys("“”", '"')


def printable(text: str) -> str:
    """The text, with any character that standard output lacks spelled out."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELL_OUT).decode(encoding)


def _spelled(character: str) -> str:
    """A sign or a Greek letter in ASCII, and otherwise an escape, so that labels stay distinct."""
    words = unicodedata.name(character, "").split()
    if words[:3] == ["GREEK", "SMALL", "LETTER"] and len(words) == 4:
        return words[3].lower().replace("lamda", "lambda")
    return _SIGNS.get(character) or character.encode("ascii", "backslashreplace").decode()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


codecs.register_error(SPELL_OUT, _spell_out)
