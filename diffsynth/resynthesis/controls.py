"""Which controls a refinement moves, how far, and from where."""

from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from diffsynth.klatt.circuit import FRICATION_SCALE, NORMAL_DB
from diffsynth.klatt.controls import PARALLEL_FORMANTS, Controls
from diffsynth.klatt.response import band_centres_hz, expected_power, measured_power
from diffsynth.resynthesis.pieces import Pieces


@dataclass(frozen=True)
class Freedom:
    """How one control may leave its starting track.

    Attributes:
        unit: A typical change: in the control's own unit, or for one in Hz, of its logarithm.
        agility: About how many units it may change in a frame, at little cost.
    """

    unit: float
    agility: float


FREEDOMS = {
    "voicing_db": Freedom(7.0, 0.8),
    "aspiration_db": Freedom(12.0, 1.0),
    "frication_db": Freedom(10.0, 1.0),
    "parallel_db": Freedom(10.0, 0.5),
    "bypass_db": Freedom(10.0, 0.5),
    "tilt_db": Freedom(8.0, 0.6),
    "open_quotient": Freedom(0.15, 0.3),
    "formants_hz": Freedom(0.1, 0.3),
    "bandwidths_hz": Freedom(0.6, 0.5),
    "parallel_bandwidths_hz": Freedom(0.5, 0.2),
    "nasal_pole_hz": Freedom(0.15, 0.5),
    "nasal_zero_hz": Freedom(0.15, 0.5),
    "nasal_pole_bandwidth_hz": Freedom(0.5, 0.3),
    "nasal_zero_bandwidth_hz": Freedom(0.5, 0.3),
}

NOISES = ("aspiration_db", "frication_db", "parallel_db", "bypass_db")
CALM_NOISE = 0.4
"""The share of its agility that noise keeps in a voice, where it would chase single pulses."""

MEASURED_FORMANTS, MEASURED_BANDWIDTHS = 4, 3
"""In voiced frames these stay as the formant fit found them: they are its result."""
LEAST_VOICING_DB = 1.0
"""A voiced frame stays voiced, however faint."""
MIN_GAP_HZ = 50.0
"""A formant that moves stays this far above the one below."""

ROUGHNESS_WEIGHT = 0.004
DEPARTURE_WEIGHT = 0.0002
"""Just enough to leave a control where it started if the sound does not depend on it."""

START: dict[str, Any] = {
    "tilt_db": 6.0,
    "open_quotient": 0.6,
    "nasal_pole_hz": 320.0,
    "nasal_zero_hz": 320.0,
    "nasal_pole_bandwidth_hz": 200.0,
    "nasal_zero_bandwidth_hz": 200.0,
}
"""A modal voice, with the nasal pair cancelled where it can most easily shape the low harmonics."""

VOICE_BAND_HZ = 1200.0
"""Voicing and aspiration start at the level that the recording has below this."""
VOICED_WINDOW_MS = 32.0
"""Two periods of the lowest voice."""
BREATH_DB, HISS_DB = -24.0, -18.0
"""In a voice, aspiration and frication start this far below what would explain it alone."""
NOISE_SHARE_DB = -3.0
"""Elsewhere each source of noise starts a little low, since they overlap."""


def first_guess(pieces: Pieces, source: str) -> Controls:
    """The pieces' tracks, with levels that roughly give the recording's spectrum."""
    tracks, voiced = replace(pieces.tracks, **START), pieces.voiced
    measured = _band_powers(pieces)
    centres_hz = band_centres_hz().to(measured)
    low = centres_hz < VOICE_BAND_HZ

    def level_db(power: Tensor, at_normal_level: Tensor | float) -> Tensor:
        return NORMAL_DB + 10 * torch.log10(power / at_normal_level + 1e-12)

    def cascade_db(alone: Controls) -> Tensor:
        expected = expected_power(alone, source=source)
        return level_db((measured * low).sum(-1), (expected * low).sum(-1))

    whisper = replace(tracks, voicing_db=torch.zeros(()), aspiration_db=torch.tensor(NORMAL_DB))
    aspiration_db = cascade_db(whisper)
    nearest = (tracks.formants_hz[..., 1:PARALLEL_FORMANTS, None] - centres_hz).abs().argmin(-1)
    peaks_db = level_db(measured.gather(-1, nearest), FRICATION_SCALE**2)
    strongest_db = peaks_db.amax(-1)
    floor_db = level_db(measured.amin(-1), FRICATION_SCALE**2)
    guess = replace(
        tracks,
        voicing_db=cascade_db(tracks) * voiced,
        aspiration_db=aspiration_db + torch.where(voiced, BREATH_DB, NOISE_SHARE_DB),
        frication_db=strongest_db + torch.where(voiced, HISS_DB, NOISE_SHARE_DB),
        parallel_db=pad(peaks_db - strongest_db[..., None] + NORMAL_DB, (1, 0)),
        bypass_db=floor_db - strongest_db + NORMAL_DB + NOISE_SHARE_DB,
    ).clamp()
    sounding = pieces.sounding[..., None]
    levels = {name: getattr(guess, name) for name in ("voicing_db", *NOISES)}
    return replace(
        guess, **{name: (torch.atleast_3d(v) * sounding).view_as(v) for name, v in levels.items()}
    )


def _band_powers(pieces: Pieces) -> Tensor:
    """``(pieces, frames, bands)``. A frame that is held out takes the last one seen."""
    slow = measured_power(pieces.audio, window_ms=VOICED_WINDOW_MS)
    power = torch.where(pieces.voiced[..., None], slow, measured_power(pieces.audio))
    frame = torch.arange(power.shape[1], device=power.device)
    last_seen = (frame * pieces.seen).cummax(1).values
    return power.take_along_dim(last_seen[..., None], dim=1)


class Offsets:
    """How far each control has moved from its start, in the units of `FREEDOMS`.

    Attributes:
        values: What the optimiser changes, ``(pieces, columns, frames)``.
    """

    def __init__(self, start: Controls, pieces: Pieces) -> None:
        self._start, self._pieces = start, pieces
        self._widths = [torch.atleast_3d(getattr(start, name)).shape[-1] for name in FREEDOMS]
        voiced = pieces.voiced[:, None]
        in_voice = voiced[..., 1:] & voiced[..., :-1]
        movable, stiffness = {}, []
        for (name, freedom), width in zip(FREEDOMS.items(), self._widths, strict=True):
            movable[name] = pieces.sounding[:, None].repeat(1, width, 1)
            agility = torch.where(in_voice & (name in NOISES), CALM_NOISE, 1.0) * freedom.agility
            stiffness.append((ROUGHNESS_WEIGHT / agility**2).expand(-1, width, -1))
        movable["voicing_db"] &= voiced
        movable["formants_hz"][:, :MEASURED_FORMANTS] &= ~voiced
        movable["bandwidths_hz"][:, :MEASURED_BANDWIDTHS] &= ~voiced
        self._formant_moves = movable["formants_hz"].mT
        self._movable = torch.cat(list(movable.values()), dim=1).to(start.f0_hz)
        self._stiffness = torch.cat(stiffness, dim=1)
        self.values = torch.zeros_like(self._movable, requires_grad=True)

    def controls(self) -> Controls:
        """The controls as they now stand."""
        moved = {}
        offsets = (self.values * self._movable).split(self._widths, dim=1)
        for (name, freedom), offset in zip(FREEDOMS.items(), offsets, strict=True):
            start = getattr(self._start, name)
            change = offset.mT.view_as(start) * freedom.unit
            moved[name] = start * change.exp() if name.endswith("_hz") else start + change
        moved["voicing_db"] = moved["voicing_db"].maximum(LEAST_VOICING_DB * self._pieces.voiced)
        moved["formants_hz"] = self._in_order(moved["formants_hz"])
        return self._with_level_in_frication(replace(self._start, **moved)).clamp()

    def penalty(self) -> Tensor:
        """The cost of being rough, and of being far from the start, ``(pieces,)``."""
        offsets = self.values * self._movable
        roughness = (offsets.diff().square() * self._stiffness).sum((1, 2))
        return roughness + DEPARTURE_WEIGHT * offsets.square().sum((1, 2))

    def _with_level_in_frication(self, controls: Controls) -> Controls:
        """Hold the strongest parallel path at 60 dB, so that ``frication_db`` reads as a level."""
        paths_db = controls.parallel_db[..., 1:]  # frication does not reach R1
        strongest_db = paths_db.amax(-1).maximum(controls.bypass_db)
        excess_db = (strongest_db - NORMAL_DB) * self._pieces.sounding
        return replace(
            controls,
            frication_db=controls.frication_db + excess_db,
            parallel_db=pad(paths_db - excess_db[..., None], (1, 0)),
            bypass_db=controls.bypass_db - excess_db,
        )

    def _in_order(self, formants_hz: Tensor) -> Tensor:
        gaps_hz = MIN_GAP_HZ * torch.arange(formants_hz.shape[-1], device=formants_hz.device)
        ordered_hz = (formants_hz - gaps_hz).cummax(-1).values + gaps_hz
        return torch.where(self._formant_moves, ordered_hz, formants_hz)
