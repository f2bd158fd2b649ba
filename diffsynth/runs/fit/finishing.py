"""From a recording's fitted controls to its files and scores, whichever model gave them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import astuple, dataclass

import numpy as np
import torch

from diffsynth.dsp.resampling import resample
from diffsynth.fitting import heldout
from diffsynth.io.audio import Recording
from diffsynth.io.segments import Segment
from diffsynth.io.tracks import Tracks
from diffsynth.io.vowels import vowel_rows
from diffsynth.klatt.batches import speak
from diffsynth.klatt.circuit import RATE_HZ
from diffsynth.klatt.controls import CONTROLS, Controls
from diffsynth.phones import Phone
from diffsynth.runs.fit.options import FitOptions
from diffsynth.runs.fit.results import Part, Store, Summary
from diffsynth.runs.fit.sounds import Sound

METRICS = ("spectral_db", "harmonic_db", "spectral_frames_db", "harmonic_frames_db")
"""In order of preference. Free tracks cannot predict a recording, and have only the last two."""

RANKING_FRAMES = 40
"""So many voiced frames of a recording are enough to tell a poor fit from a good one."""


@dataclass(frozen=True)
class Job:
    """What every part of a fit shares."""

    options: FitOptions
    store: Store
    held_out: Collection[str]

    def render(self, controls: Sequence[Controls]) -> Sequence[np.ndarray | None]:
        """The sound of each at 16 kHz, unless the preset stops before that."""
        if self.options.preset == "formants":
            return [None] * len(controls)
        klatt = self.options.klatt(self.options.render_engine)
        return speak(klatt, controls, self.options.device)

    def keep(
        self,
        part: Part,
        sound: Sound,
        tracks: Tracks,
        rendered: np.ndarray | None,
        segments: Sequence[Segment],
        phones: Mapping[str, Phone],
    ) -> None:
        """Store a recording's results, and add it to the part."""
        item, voicing = sound.item, sound.voicing
        audio = None if rendered is None else _at_own_rate(rendered, sound)
        files = self.store.put(item.name, tracks, audio, () if item.labels else segments)
        voiced = np.flatnonzero(voicing.voiced)
        sampled = voiced[:: len(voiced) // RANKING_FRAMES + 1]
        part.recordings.append(
            Summary(
                item.name,
                voicing.duration_s,
                float(np.median(voicing.f0_hz[voiced])) if len(voiced) else None,
                heldout.harmonic_rms(sound.samples, voicing.f0_hz, sampled, tracks.controls),
                [astuple(segment) for segment in segments],
                files,
            )
        )
        rows = vowel_rows(tracks, segments, phones, file=item.name, speaker=item.speaker)
        part.vowels += map(astuple, rows)

    def errors(self, sound: Sound, predicted: Controls, *, whole: bool) -> dict[str, float]:
        """A prediction's errors on the `heldout.SCORED` frames and, if asked, on the whole."""
        samples, voicing = sound.samples, sound.voicing
        speech = heldout.speech_frames(voicing.silent)
        scored = speech[np.isin(speech % heldout.BLOCK_PERIOD, heldout.SCORED)]
        voiced = scored[voicing.voiced[scored]]
        errors = {
            "harmonic_frames_db": heldout.harmonic_rms(samples, voicing.f0_hz, voiced, predicted)
        }
        if self.options.scores_sound and (rendered := self.render([predicted])[0]) is not None:
            errors["spectral_frames_db"] = heldout.spectral_rms(samples, rendered, scored)
            if whole:
                errors["spectral_db"] = heldout.spectral_rms(samples, rendered, speech)
        return {metric: error for metric, error in errors.items() if error is not None}


def rounded(controls: Controls) -> Controls:
    """Without digits that mean nothing. Audio is rendered from this, as ``synth`` would do it."""

    def decimals(name: str) -> int:
        return 3 if name in ("f0_hz", "open_quotient") else 1 if name.endswith("_hz") else 2

    return Controls(
        **{name: getattr(controls, name).round(decimals=decimals(name)) for name in CONTROLS}
    )


def _at_own_rate(rendered: np.ndarray, sound: Sound) -> Recording:
    samples = resample(torch.from_numpy(rendered)[None], RATE_HZ, sound.own_rate, sound.own_length)
    return Recording(sound.item.audio, samples[0].numpy(), sound.own_rate)
