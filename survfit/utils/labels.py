"""Labels that differ only in how they were typed."""

import re
import unicodedata
from collections import defaultdict
from typing import Any

from survfit.exceptions import warn
from survfit.utils.options import listing

_INVISIBLE = re.compile(r"[\x00\xad\u200b-\u200f\ufeff]")


def folded(word: str) -> str:
    """Return a word without its case, its padding and the way its accents are encoded."""
    if not word.isascii() or "\0" in word:
        word = _INVISIBLE.sub("", unicodedata.normalize("NFKC", word))
    return " ".join(word.split()).casefold()


def warn_of_near_twins(levels: Any, name: str) -> None:
    """Warn of levels that differ only by case, white space or the way an accent is encoded."""
    if getattr(getattr(levels, "dtype", None), "kind", "O") in "fiubmM":
        return
    spellings = defaultdict(list)
    for level in levels:
        if isinstance(level, str):
            spellings[folded(level)].append(level)
    twins = [level for same in spellings.values() if len(same) > 1 for level in same]
    if twins:
        warn(
            f"{name!r} has levels that differ only by case, padding or encoding: "
            f"{listing(twins)}. They are kept apart. To merge them, use "
            '.str.normalize("NFKC").str.strip().str.lower() on the column.'
        )
