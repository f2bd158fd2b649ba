"""A loss between the band powers that controls should give and a recording's."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from diffsynth.klatt.response import KNEE_HZ, band_centres_hz
from diffsynth.losses.robust import pseudo_huber

MEL_KNEE_HZ = 700.0
KNEE_DB = 3.0  # larger errors count in proportion, so a misplaced boundary does little harm


def band_error_db(expected: Tensor, measured: Tensor, floor: Tensor) -> Tensor:
    """How far `expected_power` lies above `measured_power`, ``(frames, bands)``, over a floor."""
    return 10 * torch.log10((expected + floor) / (measured + floor))


def band_misfit(error_db: Tensor) -> Tensor:
    """The pseudo-Huber penalty of each frame, ``(frames,)``, with bands weighted by their mels.

    The top band has no weight, since resampling dulls it.
    """
    centres_hz = band_centres_hz()[:-1].to(error_db)
    mels = (centres_hz + KNEE_HZ) / (centres_hz + MEL_KNEE_HZ)
    return pseudo_huber(error_db, KNEE_DB) @ pad(mels / mels.sum(), (0, 1)) / KNEE_DB
