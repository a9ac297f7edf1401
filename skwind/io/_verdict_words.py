"""The names and the words with which people review a table in a spreadsheet."""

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

#: The names of a column of verdicts, the likeliest first.
VERDICT_NAMES = (
    *VERDICT_COLUMNS,
    *("validated", "verifiziert", "validiert", "bestätigt", "richtig", "korrekt"),
    *("vérifié", "validé", "confirmé", "verificado", "validado", "confirmado", "correcto"),
    *("verificato", "confermato", "geverifieerd", "bevestigd"),
)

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


def holds_rejections(cells: Collection[object]) -> bool:
    """Whether a column of any name holds only verdicts, and would reject some rows.

    ``cells`` are its distinct values.
    """
    if len(cells) > len(_WORDS):  # A column of times is not copied only to learn that.
        return False
    filled = _filled(cells)
    if filled <= _AMBIGUOUS or not holds_only_verdicts(filled):
        return False
    return any(_WORDS[word] == REJECTED for word in filled)


def _filled(cells: Iterable[object]) -> set[str]:
    return set(map(label_key, set(cells))) - {UNREVIEWED, *_MISSING}


def _words_for(filled: set[str], column: str) -> dict[str, str]:
    """An x rejects beside ticks, and accepts alone under a name such as "verified"."""
    if filled & _TICKS:
        return {**_WORDS, _CROSS: REJECTED}
    if filled == {_CROSS} and label_key(column) in set(VERDICT_NAMES) - {VERDICT}:
        return {**_WORDS, _CROSS: ACCEPTED}
    return _WORDS
