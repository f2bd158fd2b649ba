"""Where a file becomes an analysed recording: at 16 kHz, with its voicing and its labels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from diffsynth.analysis.clipping import restore_peaks
from diffsynth.analysis.voicing import Voicing, find_voicing
from diffsynth.io.audio import read_audio, resample
from diffsynth.io.inputs import Input
from diffsynth.io.labels import read_labels
from diffsynth.io.segments import Segment
from diffsynth.klatt.circuit import RATE_HZ
from diffsynth.models.utterance import Utterance
from diffsynth.phones import Phone


@dataclass(frozen=True, eq=False)
class Speech:
    """One recording.

    Attributes:
        samples: ``(samples,)``, float32 at 16 kHz, with clipped peaks restored.
        segments: Its labels, if it has any with times.
        phones: Otherwise, its labels in order. Their times are then found, and fitted.
        channel: Which of the file's channels this is, from 0.
        file_rate_hz: The file's own sample rate.
    """

    name: str
    path: Path
    samples: np.ndarray
    voicing: Voicing
    segments: Sequence[Segment] | None = None
    phones: Sequence[str] = ()
    speaker: str | None = None
    channel: int = 0
    file_rate_hz: int = RATE_HZ

    @property
    def duration_s(self) -> float:
        """That of the file."""
        return self.voicing.duration_s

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


def load_speech(
    item: Input,
    *,
    channel: int | None = None,
    tier: str | None = None,
    f0_min_hz: float | None = None,
    f0_max_hz: float | None = None,
) -> Speech:
    """Read a recording and its labels, as they were written, and find its voicing.

    Args:
        item: One of `find_inputs`.
        channel: The channel with the speech, unless ``item`` has one. By default it is detected.
        tier: The TextGrid tier with the phones, by name or number.
        f0_min_hz, f0_max_hz: As for `find_voicing`.

    Raises:
        InputError: If the recording or its labels cannot be read.
    """
    recording = read_audio(item.audio, channel=item.channel_or(channel))
    rate_hz, duration_s = recording.sample_rate, recording.duration_s
    segments = item.labels and read_labels(
        item.labels, tier=tier, duration_s=duration_s, sample_rate=rate_hz
    )
    samples = resample(restore_peaks(recording.samples, rate_hz), rate_hz, RATE_HZ)
    voicing = find_voicing(
        samples, RATE_HZ, f0_min_hz=f0_min_hz, f0_max_hz=f0_max_hz, name=item.audio
    )
    return Speech(
        item.name,
        item.audio,
        samples,
        replace(voicing, duration_s=duration_s),
        segments or None,
        item.phones or (),
        item.speaker,
        recording.channel,
        rate_hz,
    )
