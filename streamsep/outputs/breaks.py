"""Where text may be broken, in any script."""

import re
import unicodedata
from itertools import pairwise

# Thai, Lao, Tibetan, Burmese, Khmer, Chinese and Japanese put no space between words.
_UNSPACED = re.compile(
    "[\u0e00-\u109f\u1780-\u17ff\u2e80-\u312f\u31f0-\u9fff\uf900-\ufaff\uff01-\uff9f\U00020000-\U0003ffff]"
)
# Letters and symbols that are part of the character before: Thai and Lao vowels, Korean jamo, voicing, skin tones.
_TRAILING = re.compile("[\u0e30\u0e32\u0e33\u0e45\u0eb0\u0eb2\u0eb3\u1160-\u11ff\uff9e\uff9f\U0001f3fb-\U0001f3ff]")
_LEADING = re.compile("[\u200d\u2060\u0e40-\u0e44\u0ec0-\u0ec4]")  # joiners, and vowels written before their consonant
_FLAG = re.compile("[\U0001f1e6-\U0001f1ff]{2}")
_SMALL_KANA = "ぁぃぅぇぉっゃゅょゎァィゥェォッャュョヮ"
_VIRAMA = 9  # the combining class of what joins two consonants


def is_unspaced(text: str) -> bool:
    """Of its first character."""
    return bool(_UNSPACED.match(text))


def clusters(text: str) -> list[str]:
    """What a reader takes for single characters."""
    found: list[str] = []
    for each in text:
        if found and each != " " and _belongs_to(found[-1], each):
            found[-1] += each
        else:
            found.append(each)
    return found


def pieces(text: str) -> list[str]:
    """Words, each with the space before it. In a script without spaces, clusters with their punctuation."""
    found: list[str] = []
    for word in re.findall(" ?[^ ]+", text):
        parts = clusters(word) if _UNSPACED.search(word) else [word]
        found.append(parts[0])
        for before, part in pairwise(parts):
            if before != " " and (is_unspaced(before) or is_unspaced(part)) and not clings(before, part):
                found.append(part)
            else:
                found[-1] += part
    return found


def clings(before: str, after: str) -> bool:
    """No row ends with an opening bracket, or begins with a comma or the like."""
    last, first = unicodedata.category(before[-1]), unicodedata.category(after[0])
    is_closing = first in ("Pe", "Pf", "Po", "Lm") and after[0] not in "¿¡\"'#&@"
    return last in ("Ps", "Pi") or is_closing or after[0] in _SMALL_KANA


def _belongs_to(cluster: str, each: str) -> bool:
    last = cluster[-1]
    return bool(
        unicodedata.category(each) in ("Mn", "Mc", "Me", "Cf")
        or _TRAILING.match(each)
        or _LEADING.match(last)
        or (unicodedata.combining(last) == _VIRAMA and each.isalpha())
        or _FLAG.fullmatch(cluster + each)
    )
