"""Kannada script, spelt out in the symbols of the ``kannada`` voice."""

import unicodedata

from diffsynth.errors import DiffsynthError

_VOWEL_SYMBOLS = ("a", "aa", "i", "ii", "u", "uu", "e", "ee", "ai", "o", "oo", "au")
_VOWELS = dict(zip("ಅಆಇಈಉಊಎಏಐಒಓಔ", _VOWEL_SYMBOLS, strict=True))
_VOWEL_SIGNS = dict(zip("ಾಿೀುೂೆೇೈೊೋೌ", _VOWEL_SYMBOLS[1:], strict=True))
_VIRAMA = "\u0ccd"
_CONSONANT_PAIRS = (
    "ಕ=k ಖ=kh ಗ=g ಘ=gh ಙ=ng ಚ=ch ಛ=chh ಜ=j ಝ=jh ಞ=ny ಟ=TT ಠ=TTh ಡ=DD ಢ=DDh ಣ=NN ತ=t ಥ=th ದ=d ಧ=dh "
    "ನ=n ಪ=p ಫ=ph ಬ=b ಭ=bh ಮ=m ಯ=y ರ=r ಱ=r ಲ=l ಳ=LL ೞ=LL ವ=v ಶ=sh ಷ=SS ಸ=s ಹ=h"
)
_CONSONANTS = dict(pair.split("=") for pair in _CONSONANT_PAIRS.split())
_ANUSVARA = "\u0c82"
_NASAL_BEFORE = {  # each row of the alphabet has four stops, and then their nasal
    stop: _CONSONANTS[row[-1]] for row in ("ಕಖಗಘಙ", "ಚಛಜಝಞ", "ಟಠಡಢಣ", "ತಥದಧನ") for stop in row
}
_OTHERS = {"\u0c83": ["h"], "ಋ": ["r", "u"], "ೠ": ["r", "uu"]}  # the visarga, and vocalic r
_VOCALIC_R_SIGNS = {"\u0cc3": ["r", "u"], "\u0cc4": ["r", "uu"]}
# Joiners change only how letters are drawn, and a nukta marks a foreign sound that we lack.
_UNSPOKEN = str.maketrans("", "", "\u200c\u200d\u0cbc")


def kannada_to_phones(word: str) -> list[str]:
    """A consonant carries /a/, unless a vowel sign replaces it or a virama removes it.

    Examples:
        >>> " ".join(kannada_to_phones("ಬೆಂಗಳೂರು"))
        'b e ng g a LL uu r u'
    """
    phones: list[str] = []
    carries_a = False
    letters = unicodedata.normalize("NFC", word.translate(_UNSPOKEN))
    for letter, after in zip(letters, letters[1:] + " ", strict=False):
        if letter in _CONSONANTS:
            phones += [_CONSONANTS[letter], "a"]
        elif letter in _VOWELS:
            phones.append(_VOWELS[letter])
        elif letter == _ANUSVARA:
            phones.append(_NASAL_BEFORE.get(after, "m"))
        elif carries_a and letter in _VOCALIC_R_SIGNS:
            phones[-1:] = _VOCALIC_R_SIGNS[letter]
        elif letter in _OTHERS:
            phones += _OTHERS[letter]
        elif carries_a and letter in _VOWEL_SIGNS:
            phones[-1] = _VOWEL_SIGNS[letter]
        elif carries_a and letter == _VIRAMA:
            phones.pop()
        else:
            name = unicodedata.name(letter, repr(letter)).lower()
            raise DiffsynthError(f"cannot read the {name} in {word!r}")
        carries_a = letter in _CONSONANTS
    return phones
