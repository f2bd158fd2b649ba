"""Speak phones with a built-in voice or a fitted model."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from diffsynth.commands.batch import Skips
from diffsynth.errors import DiffsynthError, InputError
from diffsynth.io.audio import write_audio
from diffsynth.io.inputs import protect_inputs, unique_names
from diffsynth.io.segments import Segment
from diffsynth.io.textgrid import TextGrid, Tier, write_textgrid
from diffsynth.io.tracks import Tracks, write_tracks
from diffsynth.klatt.synthesizer import klatt_for
from diffsynth.phones import normalise
from diffsynth.settings.say import SaySettings
from diffsynth.settings.schema import resolve
from diffsynth.voices.speaking import speak
from diffsynth.voices.voice import BUILT_IN, Voice, load_voice

SUFFIXES = (".wav", ".csv", ".TextGrid")
LONGEST_NAME = 60  # characters: at three bytes each, still within what file systems allow


@dataclass(frozen=True, eq=False)
class Spoken:
    """One text as sound, at ``sample_rate``, with its tracks and the times of its phones."""

    audio: np.ndarray
    sample_rate: int
    tracks: Tracks
    segments: tuple[Segment, ...]


@dataclass(frozen=True)
class SayResult:
    """What `say` spoke.

    Attributes:
        spoken: By name: ``a_b_a`` for "a b a".
        listing: If there was no text, the voices and their phones.
    """

    spoken: Mapping[str, Spoken]
    skipped: tuple[InputError, ...] = ()
    listing: str = ""


def say(*texts: str, **settings: Any) -> SayResult:
    """Speak each text, such as "b aa". With none, list the voices. See `SaySettings`."""
    options = resolve(SaySettings, settings)
    voice = load_voice(options.voice, speaker=options.speaker)
    if not texts:
        voices = map(load_voice, BUILT_IN) if options.voice == SaySettings.voice else [voice]
        return SayResult({}, listing="\n".join(map(_describe, voices)))
    if options.source == "auto":
        options = replace(options, source=voice.settings.source)
    klatt = klatt_for(options, options.sample_rate, update=voice.settings.update)
    device = options.torch_device()
    names = _names(texts)
    if options.out is not None:
        outputs = [options.out / (name + suffix) for name in names for suffix in SUFFIXES]
        protect_inputs([voice.path], outputs)

    def work(name: str) -> tuple[str, Spoken]:
        try:
            speech = speak(names[name], voice, options)
        except InputError as error:  # a bad timing model spoils every text alike
            raise DiffsynthError(str(error)) from None
        except DiffsynthError as error:
            raise InputError(f"{names[name]!r:.{LONGEST_NAME}}", str(error)) from None
        audio = klatt(speech.tracks.controls.to(device))[0].cpu().numpy()
        spoken = Spoken(audio, options.sample_rate, speech.tracks, speech.segments)
        if options.out is not None:
            write_spoken(options.out, name, spoken)
        return name, spoken

    skips = Skips()
    done = dict(skips.map(work, names, "Speaking"))
    return SayResult(done, skips.finish(options.out, done=len(done)))


def _names(texts: Sequence[str]) -> dict[str, str]:
    """Each distinct text, under a name that any file system takes."""
    distinct = list(dict.fromkeys(map(normalise, texts)))
    stems = (re.sub(r'[\s\x00-\x1f<>:"/\\|?*.,]+', "_", text).strip("_") for text in distinct)
    files = [Path(f"{stem[:LONGEST_NAME] or 'speech'}.wav") for stem in stems]
    return dict(zip(unique_names(files), distinct, strict=True))


def write_spoken(out: Path, name: str, spoken: Spoken) -> None:
    """Write the audio, the tracks and the TextGrid."""
    audio, tracks, labels = (out / (name + suffix) for suffix in SUFFIXES)
    write_audio(audio, spoken.audio, spoken.sample_rate)
    write_tracks(tracks, spoken.tracks)
    write_textgrid(labels, TextGrid(0, spoken.tracks.duration_s, [Tier("phones", spoken.segments)]))


def _describe(voice: Voice) -> str:
    name = voice.path.stem if voice.path in BUILT_IN.values() else str(voice.path)
    phones = (
        phone.symbol if phone.symbol == phone.ipa else f"{phone.symbol}[{phone.ipa}]"
        for phone in voice.model.phones[1:]
    )
    return f"{name}: {voice.settings.summary}".rstrip(": ") + "\n  " + " ".join(phones)
