"""A recording as a fit takes it: at 16 kHz, with its voicing and its labels."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from diffsynth.analysis.voicing import Voicing
from diffsynth.io.segments import Segment
from diffsynth.models.utterance import Utterance
from diffsynth.phones import Phone


@dataclass(frozen=True, eq=False)
class Speech:
    """One recording.

    Attributes:
        samples: At 16 kHz.
        segments: Its labels, if it has any with times.
        phones: Otherwise, its labels in order. Their times are then found, and fitted.
    """

    name: str
    path: Path
    samples: np.ndarray
    voicing: Voicing
    segments: Sequence[Segment] | None = None
    phones: Sequence[str] = ()

    @property
    def aligned(self) -> bool:
        """Whether the boundaries are ours rather than the user's."""
        return bool(self.phones)

    def utterance(self, inventory: Sequence[Phone]) -> Utterance:
        """The whole recording on the control grid. It must have been through `label_recordings`."""
        assert self.segments
        return Utterance.of(
            inventory,
            [segment.label for segment in self.segments],
            [0.0, *(segment.end_s for segment in self.segments)],
            f0_hz=self.voicing.f0_hz,
        )
