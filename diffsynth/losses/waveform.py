"""How far a synthesized waveform is from a recording, by their spectrograms."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, normalize, smooth_l1_loss

from diffsynth.dsp.spectra import half_overlap_power
from diffsynth.imports import import_torchaudio
from diffsynth.klatt.circuit import RATE_HZ
from diffsynth.klatt.controls import FRAME_RATE_HZ
from diffsynth.klatt.response import band_weights
from diffsynth.settings.synthesis import BandLossSettings, LossSettings, MelLossSettings

FRAME_SAMPLES = RATE_HZ // FRAME_RATE_HZ

LOUD_RMS = 0.06
"""The loss expects a recording whose loudest frames are at this level: a vowel's at 60 dB."""
EMPHASIS_HZ = 2000.0
"""Above this the spectrum is raised by 6 dB an octave, which makes speech about level."""
FLOOR = 10**-6.5
"""Of the loudest frames' power. Nothing weaker is worth matching."""
EXPONENT = 0.125
"""Power is compressed by this, not by a logarithm, so that faint sound counts for less."""
ROBUST = 0.04
"""Errors count by their square below this, about 0.8 dB at the loud level, and then linearly."""

PULSE_WINDOW_MS = 12.0
"""A shorter window sees single glottal pulses, whose times are not fitted, so it is used only
where there is no voice."""

FLATNESS_HOP = 320
FLATNESS_BANDS = 12
FLATNESS_WEIGHT = 0.065
"""Band powers cannot tell a voice from noise. How flat each band is, under 40 ms, can."""


@dataclass(frozen=True, eq=False)
class _Term:
    """One spectrogram to compare.

    Attributes:
        hop: Half its window, in samples.
        measure: From power, ``(batch, windows, bins)``, to what is compared.
        unvoiced, voiced: Its weight in frames of each kind.
    """

    hop: int
    measure: Callable[[Tensor], Tensor]
    unvoiced: float
    voiced: float

    def __call__(self, audio: Tensor) -> Tensor:
        return self.measure(half_overlap_power(audio, self.hop))


class SpectralLoss:
    """The distance of each row of a batch from its own target.

    Args:
        target: ``(batch, frames * 80)`` at 16 kHz, scaled to `LOUD_RMS`.
        voiced, seen: ``(batch, frames)``, Boolean. Frames that are not seen do not count.
    """

    def __init__(self, settings: LossSettings, target: Tensor, voiced: Tensor, seen: Tensor):
        self._terms = _terms(settings, target)
        self._targets = [term(target) for term in self._terms]
        share = avg_pool1d(voiced.to(target)[:, None], 5, stride=1, padding=2)[:, 0]
        self._weights = []
        for term in self._terms:
            weight = (term.unvoiced + share * (term.voiced - term.unvoiced)) * seen
            weight = weight.repeat_interleave(FRAME_SAMPLES, dim=1)[:, :: term.hop]
            self._weights.append(weight * term.hop / FRAME_SAMPLES)

    def __call__(self, audio: Tensor) -> Tensor:
        """``(batch,)``, summed over the frames."""
        losses = [
            (_robust(term(audio), target).mean(-1) * weight).sum(-1)
            for term, target, weight in zip(self._terms, self._targets, self._weights, strict=True)
        ]
        return torch.stack(losses).sum(0)


def _robust(value: Tensor, target: Tensor) -> Tensor:
    return smooth_l1_loss(value, target, reduction="none", beta=ROBUST)


def _terms(settings: LossSettings, like: Tensor) -> list[_Term]:
    """The terms of a loss. Their weights on levels add up to 1, with a voice or without."""
    windows_ms = settings.windows_ms
    in_voice = [ms >= min(PULSE_WINDOW_MS, max(windows_ms)) for ms in windows_ms]
    terms = []
    for window_ms, used in zip(windows_ms, in_voice, strict=True):
        hop = round(window_ms * RATE_HZ / 2000)
        levels = _levels(_emphasis(hop), _filters(settings, hop), like)
        terms.append(_Term(hop, levels, 1 / len(windows_ms), used / sum(in_voice)))
    if isinstance(settings, BandLossSettings):
        terms.append(_Term(FLATNESS_HOP, _flatness(like), 0.0, FLATNESS_WEIGHT))
    return terms


def _bins_hz(hop: int) -> Tensor:
    return torch.fft.rfftfreq(2 * hop, 1 / RATE_HZ)


def _emphasis(hop: int) -> Tensor:
    return (1 + (_bins_hz(hop) / EMPHASIS_HZ) ** 2) / LOUD_RMS**2


def _filters(settings: LossSettings, hop: int) -> Tensor | None:
    """What averages bins into bands, ``(bins, bands)``, if anything does."""
    if isinstance(settings, BandLossSettings):
        return band_weights(_bins_hz(hop), min(settings.bands, hop // 4))
    if isinstance(settings, MelLossSettings):
        mel = import_torchaudio().functional.melscale_fbanks
        filters = mel(hop + 1, 0, RATE_HZ / 2, settings.bands, RATE_HZ, mel_scale="slaney")
        return normalize(filters, p=1, dim=0)
    return None


def _levels(emphasis: Tensor, filters: Tensor | None, like: Tensor) -> Callable[[Tensor], Tensor]:
    weights = (emphasis if filters is None else emphasis[:, None] * filters).to(like)

    def measure(power: Tensor) -> Tensor:
        power = power * weights if filters is None else power @ weights
        return torch.exp(EXPONENT * torch.log(power + FLOOR)) / (EXPONENT * 10 / math.log(10))

    return measure


def _flatness(like: Tensor) -> Callable[[Tensor], Tensor]:
    floor = (FLOOR / _emphasis(FLATNESS_HOP)).to(like)
    filters = band_weights(_bins_hz(FLATNESS_HOP), FLATNESS_BANDS).to(like)

    def measure(power: Tensor) -> Tensor:
        power = power + floor
        return power.log() @ filters - (power @ filters).log()

    return measure
