"""A voice: a trajectory model, the way it is rendered, and the ways its phones can be typed."""

import difflib
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from diffsynth import limits
from diffsynth.errors import DiffsynthError, InputError, unknown_name
from diffsynth.io.atomic import StrPath
from diffsynth.models.base import TrajectoryModel
from diffsynth.models.stored import model_from, read_model_file
from diffsynth.models.voice_settings import VoiceSettings
from diffsynth.phones import SILENCE, Phone, detect_alphabet, from_ipa, is_silence, normalise
from diffsynth.voices.kana import JAPANESE_WRITING, kana_to_phones
from diffsynth.voices.kannada_script import kannada_to_phones

BUILT_IN: Mapping[str, Path] = {
    path.stem: path
    for path in sorted(Path(__file__).parent.iterdir())
    if path.suffix in (".json", ".rules")
}
SCRIPTS: Mapping[str, Callable[[str], list[str]]] = {
    "[\u0c80-\u0cff]": kannada_to_phones,
    JAPANESE_WRITING: kana_to_phones,
}
"""A word in which one of these patterns is found is spelt out by its function."""

PAUSE_MARKS = ",.;|।、。"
TYPO_LIKENESS = 0.8  # a label this like a symbol is misspelt, and not a word that lacks its spaces
LONGEST_SYMBOL = 4  # characters, marks included
LONGEST_WORD = 30  # phones


@dataclass(frozen=True, eq=False)
class Voice:
    """All that is needed to speak.

    Attributes:
        path: The file that it came from.
    """

    model: TrajectoryModel
    settings: VoiceSettings
    path: Path

    def read(self, text: str) -> list[Phone]:
        """The phones of a text: symbols between spaces, or words in one of the ``SCRIPTS``."""
        labels = [label for word in normalise(text).split() for label in self._spell(word)]
        if len(labels) > limits.MAX_UTTERANCE_PHONES:
            raise DiffsynthError(
                f"{len(labels)} phones; the limit is {limits.MAX_UTTERANCE_PHONES}"
            )
        return [self._find(label) for label in labels]

    @cached_property
    def _by_symbol(self) -> dict[str, Phone]:
        own = {phone.symbol: phone for phone in self.model.phones}
        return {alias: own[symbol] for alias, symbol in self.settings.aliases.items()} | own

    def _spell(self, word: str) -> list[str]:
        if word in self._by_symbol:
            return [word]
        labels: list[str] = []
        for part in filter(None, re.split(f"([{PAUSE_MARKS}])", word)):
            script = next((read for sign, read in SCRIPTS.items() if re.search(sign, part)), None)
            labels += (
                [SILENCE.symbol] if part in PAUSE_MARKS else script(part) if script else [part]
            )
        return labels

    @cached_property
    def _is_arpabet(self) -> bool:
        return detect_alphabet(phone.symbol for phone in self.model.phones) == "arpabet"

    def _find(self, label: str) -> Phone:
        if phone := self._match(label):
            return phone
        spelling = label.upper() if self._is_arpabet else label
        if not difflib.get_close_matches(spelling, self._by_symbol, cutoff=TYPO_LIKENESS) and (
            parts := self._split(label)
        ):
            raise DiffsynthError(f"unknown phone {label!r}; did you mean {' '.join(parts)!r}?")
        raise unknown_name("phone", spelling, self._by_symbol)

    def _match(self, label: str) -> Phone | None:
        """The voice's own symbols come first, so that its ``y`` stays what it is. Then IPA."""
        spellings = [label, label.lstrip("ˈˌ")]
        if self._is_arpabet:
            bare = label.rstrip("012")
            spellings += [label.upper(), bare.upper(), bare.lower()]
        for spelling in spellings:
            if spelling in self._by_symbol:
                return self._by_symbol[spelling]
        if is_silence(label):
            return SILENCE
        if typed := from_ipa(label):
            by_ipa = {phone.ipa: phone for phone in reversed(self.model.phones)}
            for ipa in (typed.ipa, typed.ipa.rstrip("ː"), typed.ipa + "ʰ"):
                if phone := by_ipa.get(ipa) or self._by_symbol.get(ipa):
                    return phone
        return None

    def _split(self, word: str) -> list[str]:
        """The phones of a word typed without spaces, longest first; empty if it is no such word."""
        word = re.sub("[ˈˌ]", "", word)
        parts: list[str] = []
        while word:
            starts = (word[:length] for length in range(LONGEST_SYMBOL, 0, -1))
            part = next((start for start in starts if self._match(start)), None)
            if part is None or len(parts) == LONGEST_WORD:
                return []
            parts.append(part)
            word = word.removeprefix(part)
        return parts


def voice_path(voice: StrPath) -> Path:
    """The file of a built-in name, a path, or a run folder."""
    if str(voice) in BUILT_IN:
        return BUILT_IN[str(voice)]
    path = Path(voice).expanduser()
    if path.is_dir():
        return path / "model.json"
    if not path.exists() and not path.suffix and len(path.parts) <= 1:
        raise unknown_name("voice", str(voice), BUILT_IN)
    return path


def load_voice(voice: StrPath, *, speaker: str | None = None) -> Voice:
    """Read a built-in voice, a ``model.json`` or a rule file."""
    path = voice_path(voice)
    model: TrajectoryModel
    if path.suffix.lower() == ".rules":
        from diffsynth.rules import load_rules  # only a rule file needs the parser

        model, given = load_rules(path)
    else:
        document = read_model_file(path)
        model, given = model_from(document, path, speaker=speaker), document.get("voice", {})
    try:
        if not isinstance(given, dict):
            raise DiffsynthError("must be an object in braces")
        settings = VoiceSettings(**given)
        symbols = [phone.symbol for phone in model.phones]
        for symbol in settings.aliases.values():
            if symbol not in symbols:
                raise unknown_name("phone", symbol, symbols)
    except DiffsynthError as error:
        raise InputError(path, f"voice: {error}") from None
    return Voice(model, settings, path)
