"""How well each formant is known."""

import torch
from torch import Tensor

from diffsynth.tracking.starts import RIVAL

MARGIN_SCALE = 12.0
"""A rival's odds fall by a factor e for this much margin. It is far more than 1 because
frames in a row repeat each other's evidence."""
SD_GAIN = 1.0
UNCERTAIN_SD = 0.06
UNMEASURED_SD = (0.3, 0.25, 0.12, 0.1)


def standard_error(sd: Tensor, log_formants, rivals, margin, spacing_hz) -> Tensor:
    return SD_GAIN * sd


def confidence(sd: Tensor, margin: Tensor) -> Tensor:
    """The answer's share of the odds against its rivals, ``(frames,)``."""
    shifted = 2 * (1 + (RIVAL / sd[:, :3]) ** 2 / 4) ** -2.5
    return 1 / (1 + shifted.sum(1) + torch.exp(-margin / MARGIN_SCALE).sum(1))
