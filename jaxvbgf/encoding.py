"""Text for a stream that is not Unicode, such as redirected output on Windows."""

import sys
import unicodedata

_SYMBOLS = {"′": "'", "²": "2", "−": "-", "–": "-", "—": "-", "×": "x", "·": "*", "±": "+/-", "≤": "<=", "≥": ">="}
_SYMBOLS |= {"∞": "inf", "→": "->", "…": "...", "≈": "~", "√": "sqrt"}


def _spelled(character: str) -> str:
    name = unicodedata.name(character, "").split()
    if name[:1] == ["GREEK"] and name[-2] == "LETTER":
        letter = name[-1].replace("LAMDA", "LAMBDA")
        return letter.capitalize() if character.isupper() else letter.lower()
    return _SYMBOLS.get(character) or character.encode("ascii", "backslashreplace").decode()


def for_stdout(text: str) -> str:
    """`text`, with what standard output cannot encode spelled out: ΔAIC becomes DeltaAIC.

    A character with no spelling, as in a user's label, becomes its escape, so that labels stay distinct.
    """
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    lacking = [character for character in set(text) if not character.encode(encoding, "ignore")]
    return text.translate({ord(character): _spelled(character) for character in lacking})
