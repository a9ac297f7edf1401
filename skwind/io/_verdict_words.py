"""The names and the words with which people review a table in a spreadsheet."""

import re
from collections.abc import Collection, Iterable

import numpy as np

from skwind._annotations.labels import (
    ACCEPTED,
    REJECTED,
    UNREVIEWED,
    VERDICT,
    VERDICT_COLUMNS,
    VERDICT_WORDS,
    label_key,
    read_verdicts,
)
from skwind.io._tables import column_key

#: The names of a column of verdicts, the likeliest first.
VERDICT_NAMES = (
    *VERDICT_COLUMNS,
    *("validated", "verifiziert", "validiert", "bestätigt", "richtig", "korrekt"),
    *("vérifié", "validé", "confirmé", "verificado", "validado", "confirmado", "correcto"),
    *("verificato", "confermato", "geverifieerd", "bevestigd"),
)
# Other names that suggest a review. They only lead to a warning, since their sense is not certain.
_REVIEW_NAME = re.compile(r"valid|verif|confirm|correct|review|check|accept|outcome|truepos|^tp$")
_REJECTION_NAME = re.compile(r"reject|discard|exclude|falsepos|falsealarm|^fp$")

# TRUE and FALSE as spreadsheets translate them, and yes and no. A word may stand for several
# languages, and none of these has the opposite sense in another.
_YES_AND_NO = (
    *("wahr falsch", "vrai faux", "verdadero falso", "vero falso", "verdadeiro falso"),
    *("waar onwaar", "sant falskt", "sand falsk", "sann usann", "tosi epätosi", "prawda fałsz"),
    *("pravda nepravda", "igaz hamis", "истина ложь", "doğru yanl\u0131ş", "DOĞRU YANLIŞ"),
    *("ja nein", "ja nee", "ja nej", "ja nei", "j n", "oui non", "sí no", "sì no", "si no"),
    *(
        "sim não",
        "sim nao",
        "kyllä ei",
        "tak nie",
        "ano ne",
        "igen nem",
        "да нет",
        "evet hay\u0131r",
    ),
    *("はい いいえ", "是 否", "āe kāo", "richtig falsch", "correct incorrect", "valid invalid"),
    *("1,0 0,0", "✓ ✗", "✔ ✘", "✅ ❌"),
)
_MISSING = ("na", "n/a", "#n/a", "nan")  # as R, spreadsheets and NumPy write an empty cell
_CROSS = "x"
_TICKS = {"✓", "✔", "✅"}
# These alone are as likely to be counts, or a bird's sex, as rejections.
_AMBIGUOUS = {"0", "0.0", "0,0", "1", "1.0", "1,0", "f"}

_WORDS = {
    **{label_key(pair.split()[0]): ACCEPTED for pair in _YES_AND_NO},
    **{label_key(pair.split()[1]): REJECTED for pair in _YES_AND_NO},
    **dict.fromkeys(_MISSING, UNREVIEWED),
    **VERDICT_WORDS,
}


def read_verdict_cells(cells: Iterable[object], column: str, where: str) -> np.ndarray:
    """The verdict in each cell of the column of this name. An unknown word is an error."""
    keys = [label_key(cell) for cell in cells]
    words = _words_for(_filled(keys), column)
    return read_verdicts([words.get(key, key) for key in keys], where)


def holds_verdicts(cells: Iterable[object], column: str) -> bool:
    """Whether any cell is a verdict."""
    filled = _filled(cells)
    return not filled.isdisjoint(_words_for(filled, column))


def is_unfilled(cells: Iterable[object]) -> bool:
    """Whether every cell is empty."""
    return not _filled(cells)


def holds_only_verdicts(cells: Iterable[object]) -> bool:
    """Whether some cells are filled, and all of those with verdicts."""
    filled = _filled(cells)
    return bool(filled) and filled <= _WORDS.keys()


def may_reject_rows(cells: Collection[object], column: str) -> bool:
    """Whether a column of any name looks like a review that rejects some rows.

    ``cells`` are its distinct values.
    """
    if len(cells) > len(_WORDS):  # It holds times or other measurements.
        return False
    filled = _filled(cells)
    known = filled & _WORDS.keys()
    name = column_key(column)
    if _REJECTION_NAME.search(name):
        return bool(known) or filled == {_CROSS}
    if not any(_WORDS[word] == REJECTED for word in known):
        return False
    if _REVIEW_NAME.search(name) or name in VERDICT_NAMES:
        return True
    # A review may also have a word such as "unsure".
    return 2 * len(known) > len(filled) and not known <= _AMBIGUOUS


def _filled(cells: Iterable[object]) -> set[str]:
    return set(map(label_key, set(cells))) - {UNREVIEWED, *_MISSING}


def _words_for(filled: set[str], column: str) -> dict[str, str]:
    """An x rejects beside ticks, and accepts alone under a name such as "verified"."""
    if filled & _TICKS:
        return {**_WORDS, _CROSS: REJECTED}
    if filled == {_CROSS} and label_key(column) in set(VERDICT_NAMES) - {VERDICT}:
        return {**_WORDS, _CROSS: ACCEPTED}
    return _WORDS
