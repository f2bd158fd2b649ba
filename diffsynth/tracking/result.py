"""The free fit's result for one recording: its tracks, and how well they are known."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from diffsynth.klatt.controls import FRAME_RATE_HZ
from diffsynth.tracking.speaker import Speaker
from diffsynth.tracking.starts import RIVAL

POINTS = np.array([0.2, 0.5, 0.8])


@dataclass(frozen=True, eq=False)
class FormantFit:
    """The tracks of one recording, at 200 frames a second. Unmeasured frames are interpolated.

    Attributes:
        formants_hz, bandwidths_hz: ``(frames, 6)``.
        confidence: From 0 to 1, ``(frames,)``: how clearly no other F1 to F3 fit as well. It is 0
            where nothing was measured.
        visible: How many formants lie in the band that was fitted, ``(frames,)``.
        losses: The mean cost of a frame at each step of the last descent.
        speaker: The one that was given, or else estimated from this recording.
        standard_error_hz: Of F1 to F4, ``(frames, 4)``.
        uncertain: Whether each of those is under the noise, outside the band, between too few
            harmonics or not measured, ``(frames, 4)``.
        measured: Whether a frame was fitted, ``(frames,)``: it is voiced, whispered or aspirated.
        smoothed: Whether it had no clean harmonics, so that its smoothed spectrum was fitted.
        rivals_hz: F1 to F3 of the next best solutions, ``(frames, 2, 3)``. Where there are fewer,
            the answer stands in.

    Examples:
        >>> from diffsynth.analysis import find_voicing
        >>> from diffsynth.tracking import fit_formants
        >>> silence = np.zeros(1600, np.float32)
        >>> (fit,) = fit_formants([(silence, find_voicing(silence, 16000))])
        >>> fit.formants_hz.shape, bool(fit.uncertain.all())
        (torch.Size([20, 6]), True)
    """

    formants_hz: Tensor
    bandwidths_hz: Tensor
    confidence: Tensor
    visible: Tensor
    losses: Tensor
    speaker: Speaker
    standard_error_hz: Tensor
    uncertain: Tensor
    measured: Tensor
    smoothed: Tensor
    rivals_hz: Tensor

    def columns(self) -> dict[str, np.ndarray]:
        """The columns that a tracks file has beside the controls, rounded, each ``(frames,)``."""
        errors_hz, marks = self.standard_error_hz.numpy().T, self.uncertain.long().numpy().T
        return {
            "confidence": self.confidence.numpy().round(3),
            "visible_formants": self.visible.numpy(),
            **{f"f{n}_se_hz": error_hz.round(1) for n, error_hz in enumerate(errors_hz, 1)},
            **{f"f{n}_uncertain": mark for n, mark in enumerate(marks, 1)},
            "measured": self.measured.long().numpy(),
            "smoothed_spectrum": self.smoothed.long().numpy(),
        }

    def rivals(self, start_s: float, end_s: float) -> np.ndarray:
        """Up to two other solutions for a vowel, best first, to offer as corrections.

        Returns:
            ``(rivals, 3, 3)`` in Hz: at 20, 50 and 80 % of the vowel, F1 to F3.
        """
        points = np.rint((start_s + POINTS * (end_s - start_s)) * FRAME_RATE_HZ).astype(int)
        points = points.clip(0, len(self.measured) - 1)
        if not self.measured[points[0] : points[-1] + 1].any():
            return np.zeros((0, 3, 3), np.float32)
        solutions = torch.cat(
            [self.formants_hz[points, None, :3], self.rivals_hz[points]], 1
        ).numpy()
        # Their order may change from frame to frame: follow each by its ratios to the answer.
        ratios = np.log(solutions / solutions[:, :1])
        found = [
            solutions[range(3), np.abs(ratios - middle).sum(-1).argmin(1)]
            for middle in ratios[1, 1:]
            if np.abs(middle).max() > RIVAL / 2
        ]
        return np.array(found, np.float32).reshape(-1, 3, 3)
