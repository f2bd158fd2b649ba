"""From text to tracks: times, a pitch contour, and then the voice's model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, groupby
from pathlib import Path

import numpy as np
import torch

from diffsynth import limits
from diffsynth.errors import DiffsynthError, unknown_name
from diffsynth.io.segments import Segment
from diffsynth.io.tracks import Tracks
from diffsynth.klatt.controls import FRAME_RATE_HZ
from diffsynth.models.prosody import final_vowels
from diffsynth.models.utterance import Utterance
from diffsynth.phones import SILENCE, Phone
from diffsynth.timing.speech import phone_durations
from diffsynth.timing.stored import load_timing
from diffsynth.voices.geminates import join_geminates
from diffsynth.voices.voice import Voice

TIMINGS = ("typical", "articulators")
MARGIN_S = 0.08  # of silence at either end, at the normal rate
LEAST_MARGIN_S = 0.03  # for the last formants to ring out
# A statement, in semitones: a phrase's start, its early peak, its last vowel's start, and its end.
CONTOUR_ST = (1.0, 2.0, 0.5, -4.0)
PEAK_SHARE = 0.3  # of the time before the last vowel
LEVEL_DB = 6.0  # over the synthesizer's normal level, which leaves far more headroom than needed
FLUTTER_PERCENT = 10.0  # a perfectly even pitch buzzes


@dataclass(frozen=True, eq=False)
class Speech:
    """An utterance ready to be rendered, with the times of its phones."""

    tracks: Tracks
    segments: tuple[Segment, ...]


@torch.no_grad()
def speak(
    text: str,
    voice: Voice,
    *,
    rate: float = 1.0,
    pitch_hz: float | None = None,
    timing: str | None = None,
) -> Speech:
    """The tracks of a text.

    The rate changes only the times. The model's time constants stay, so fast speech undershoots.
    """
    phones = _between_silences(voice.read(text))
    if pronounce := getattr(voice.model, "pronounce", None):  # rules may insert and replace phones
        phones = pronounce(phones)
    durations_s = _durations_s(phones, voice, rate, timing)
    durations_s[0] = durations_s[-1] = max(MARGIN_S / rate, LEAST_MARGIN_S)
    edges_s = list(accumulate(durations_s, initial=0.0))
    if edges_s[-1] > limits.MAX_UTTERANCE_S:
        raise DiffsynthError(
            f"would last {edges_s[-1]:.0f} s; the limit is {limits.MAX_UTTERANCE_S} s"
        )
    frames = round(edges_s[-1] * FRAME_RATE_HZ)
    edges_s[-1] = frames / FRAME_RATE_HZ

    pitch_hz = pitch_hz or float(voice.model.excitation.prosody.pitch())
    f0_hz = pitch_hz * 2 ** (_contour_st(phones, edges_s, frames) / 12)
    rendered = join_geminates(phones, edges_s)
    utterance = Utterance.of(voice.model.phones, *rendered, f0_hz=f0_hz, level_db=LEVEL_DB)
    controls = replace(voice.model(utterance), flutter_percent=torch.tensor(FLUTTER_PERCENT))
    segments = (Segment(edges_s[i], edges_s[i + 1], phone.symbol) for i, phone in enumerate(phones))
    return Speech(Tracks(controls), tuple(segments))


def _between_silences(phones: Sequence[Phone]) -> list[Phone]:
    spoken = [index for index, phone in enumerate(phones) if not phone.is_silence]
    if not spoken:
        raise DiffsynthError("there are no phones to say")
    return [SILENCE, *phones[spoken[0] : spoken[-1] + 1], SILENCE]


def _durations_s(
    phones: Sequence[Phone], voice: Voice, rate: float, timing: str | None
) -> list[float]:
    typical_s = voice.model.excitation.prosody.durations_s(phones)
    timing = timing or ("articulators" if voice.settings.mora_ms else "typical")
    if timing == "typical":
        return [duration_s / rate for duration_s in typical_s]
    if voice.settings.mora_ms:
        mora_s = voice.settings.mora_ms / 1000
    else:  # the voice's own tempo
        speech_s = sum(
            s for s, phone in zip(typical_s, phones, strict=True) if not phone.is_silence
        )
        mora_s = speech_s / max(1, sum(phone.is_vowel + phone.long for phone in phones))
    if timing not in TIMINGS and not Path(timing).suffix and not Path(timing).exists():
        raise unknown_name("timing", timing, TIMINGS)
    model = None if timing == "articulators" else load_timing(timing)
    return phone_durations(phones, mora_s=mora_s / rate, model=model)


def _contour_st(phones: Sequence[Phone], edges_s: Sequence[float], frames: int) -> np.ndarray:
    """A fall over each phrase, in semitones from the median of the voiced frames."""
    final, knots_s = final_vowels(phones), []
    for silent, run in groupby(range(len(phones)), lambda index: phones[index].is_silence):
        if not silent:
            phrase = list(run)
            start_s, end_s = edges_s[phrase[0]], edges_s[phrase[-1] + 1]
            fall_s = next((edges_s[index] for index in phrase if final[index]), start_s)
            knots_s += [start_s, start_s + PEAK_SHARE * (fall_s - start_s), fall_s, end_s]
    time_s = np.arange(frames) / FRAME_RATE_HZ
    contour_st = np.interp(time_s, knots_s, np.resize(CONTOUR_ST, len(knots_s)))
    voiced = np.array([phone.voiced for phone in phones])[np.digitize(time_s, edges_s[1:-1])]
    return contour_st - (np.median(contour_st[voiced]) if voiced.any() else 0)
