"""The smooth spectral correction: what the room, the microphone and a real glottis add to Klatt."""

import numpy as np
import torch
from torch import Tensor

from diffsynth.dsp.equaliser import knot_weights
from diffsynth.dsp.spectra import power_spectrogram
from diffsynth.klatt.circuit import RATE_HZ
from diffsynth.klatt.controls import EQUALISER_HZ
from diffsynth.klatt.synthesizer import EQUALISER
from diffsynth.losses.spectrogram import FRAME_SAMPLES
from diffsynth.resynthesis.pieces import Pieces

WINDOW = 384
"""24 ms. A shorter one follows single pulses, and a longer one blurs onsets."""
ITERATIONS = 3
LIMIT_DB = 30.0
FLOOR = 1e-9
"""A power 66 dB below a loud vowel's, added to both spectra so that silence needs no correction."""
SMOOTHINGS_HZ = (0, 80, 120, 180, 270, 400, 600, 900)
"""Bands are tabulated for these values of F0."""


def fit_equaliser(pieces: Pieces, rendered: Tensor) -> Tensor:
    """The ``equaliser_db`` that gives a rendering the recording's power around each knot.

    It is the fixed point of ``gain += 10 log10(recording / equalised)``. In a voice both spectra
    are first averaged over one F0, so that the curve holds no trace of the harmonics, and serves
    as well when F0 is edited.

    Args:
        rendered: ``(pieces, samples)``, made without an equaliser.

    Returns:
        ``(pieces, frames, knots)``.
    """
    bands, tabulated_hz = _BANDS.to(rendered), rendered.new_tensor(SMOOTHINGS_HZ)
    nearest = (pieces.tracks.f0_hz * pieces.voiced)[..., None].sub(tabulated_hz).abs().argmin(-1)
    columns = len(EQUALISER_HZ) * nearest[..., None] + torch.arange(len(EQUALISER_HZ)).to(nearest)

    def level_db(audio: Tensor) -> Tensor:
        power = power_spectrogram(audio, window=WINDOW, hop=FRAME_SAMPLES)
        return 10 * torch.log10((power @ bands).gather(-1, columns) + FLOOR)

    target_db = level_db(pieces.audio)
    gains_db = torch.zeros_like(target_db)
    for iteration in range(ITERATIONS):
        equalised = EQUALISER(rendered, gains_db) if iteration else rendered
        gains_db = (gains_db + target_db - level_db(equalised)).clamp(-LIMIT_DB, LIMIT_DB)
        gains_db = pieces.last_seen(gains_db) * pieces.sounding[..., None]
    return gains_db


def _bands() -> Tensor:
    """A triangle around each knot, widened by each F0 in turn: ``(bins, smoothings * knots)``."""
    bins_hz = np.fft.rfftfreq(WINDOW, 1 / RATE_HZ)
    triangles = knot_weights(EQUALISER_HZ, bins_hz).like(torch.empty(0)).T
    distance = torch.arange(len(bins_hz))[:, None].sub(torch.arange(len(bins_hz))).abs()
    boxes = [(max(hz / bins_hz[1], 1) / 2 + 0.5 - distance).clamp(0, 1) for hz in SMOOTHINGS_HZ]
    bands = torch.cat([box @ triangles for box in boxes], dim=1)
    return bands / bands.sum(0)


_BANDS = _bands()
