"""Updating the controls once a glottal period, as pitch-synchronous synthesizers do."""

from dataclasses import replace

import torch
from torch import Tensor

from diffsynth.dsp.interpolation import between_frames
from diffsynth.dsp.scan import delay
from diffsynth.klatt.circuit import NASAL, TRACHEAL
from diffsynth.klatt.controls import Controls

HELD = (
    "formants_hz",
    "bandwidths_hz",
    "voicing_db",
    "parallel_voicing_db",
    "open_quotient",
    "tilt_db",
    "rd",
    *NASAL,
    *TRACHEAL,
)
"""The voice and the tract. Noise is not held, since a burst can be shorter than a period."""


def hold_for_periods(controls: Controls, phase: Tensor) -> Controls:
    """Hold the voice and the tract from one opening to the next, at their values at the closure.

    Args:
        controls: On a grid much finer than a period. Frames where F0 is 0 are left as they are.
        phase: ``(batch, frames)``.
    """
    since_opening = (phase + controls.open_quotient) % 1
    advance = since_opening - delay(since_opening)
    opens = advance < -0.5
    frame = torch.arange(phase.shape[1], device=phase.device)
    latest = torch.where(opens | (controls.f0_hz == 0), frame, 0).cummax(1).values
    # A pulse excites the tract as the glottis closes. Read any earlier, the sound would lag.
    to_closure = (controls.open_quotient - since_opening) / torch.where(opens, 1 + advance, 1)
    ahead = torch.where(opens, to_closure, 0).gather(1, latest)
    place = latest + ahead.detach().floor().long()
    tracks = controls.as_dict()
    held = {name: between_frames(tracks[name], place, ahead % 1) for name in HELD if name in tracks}
    return replace(controls, **held)
