"""The voiced frames of a batch, end to end, and what formants cost in them."""

from collections.abc import Sequence

import torch
from torch import Tensor

from diffsynth.analysis.harmonics import Harmonics
from diffsynth.losses.harmonic import harmonic_error
from diffsynth.tracking import priors
from diffsynth.tracking.settings import PriorSettings

READING_FRAMES = 2
"""Analysis windows overlap, so this many control frames (10 ms) count as one reading."""

NOISE_READINGS = 4.0
NOISE_FLOOR_DB2 = 0.45
"""Each frame has its own unknown noise level. Its prior is worth this many pairs of harmonics,
and a frame that fits better than the floor is trusted no more for it."""


class Frames:
    """Costs are negative log densities, of tracks in log Hz, ``(..., frames, FORMANTS)``.

    Attributes:
        owner: Which of the parts each frame came from, ``(frames,)``.
        sizes: The number of frames in each part.
    """

    def __init__(self, parts: Sequence[Harmonics], prior: PriorSettings, device: torch.device):
        self.prior = prior
        self.harmonics = Harmonics.concatenate(parts).to(device)
        self.sizes = [len(part) for part in parts]
        self.owner = torch.repeat_interleave(torch.tensor(self.sizes)).to(device)
        self.spread = torch.tensor(priors.SHAPE_SPREAD, device=device)
        self.usual_bandwidths = torch.tensor(priors.BANDWIDTHS_HZ, device=device).log()
        self._evidence = self.harmonics.count / 2 + NOISE_READINGS
        self._smoothness = prior.smoothness * (self.owner.diff() == 0)
        self._wander = (self.harmonics.frame.diff().clamp(min=1) / READING_FRAMES).sqrt()

    def data_cost(self, formants: Tensor, bandwidths: Tensor) -> Tensor:
        """How badly the poles explain each frame's harmonics, ``(..., frames)``."""
        error = harmonic_error(formants.exp(), bandwidths.exp(), self.harmonics)
        return self._evidence * torch.log1p(error / NOISE_FLOOR_DB2)

    def shape_cost(self, departure: Tensor) -> Tensor:
        """How unlike its expected shape each frame is, ``(..., frames)``."""
        return self.prior.tract * priors.shape_cost(departure, self.spread)

    def bandwidth_cost(self, bandwidths: Tensor) -> Tensor:
        """How unusual each frame's bandwidths are, ``(..., frames)``."""
        return self.prior.bandwidth * priors.bandwidth_cost(bandwidths - self.usual_bandwidths)

    def move_cost(self, change: Tensor) -> Tensor:
        """The cost of each step to the next frame, ``(..., frames - 1)``.

        Args:
            change: In units of the usual change over one reading. It may grow with the root of
                the time between the frames, as a random walk does.
        """
        return self._smoothness * priors.move_cost(change / self._wander[:, None])
