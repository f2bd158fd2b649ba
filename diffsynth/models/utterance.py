"""What a trajectory model is asked to say: phones, their times, pitch and level."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from diffsynth.errors import unknown_name
from diffsynth.klatt.controls import FRAME_RATE_HZ
from diffsynth.phones import Phone

SILENT = 0
"""The index of silence in every model's phones."""

MOVING_FORMANTS = 3
"""Consonants and chance move F1-F3. The higher formants keep to their phone's target."""

ONSET, MIDDLE, OFFSET, LINEAR, QUADRATIC, CUBIC = range(TERMS := 6)
"""The ways in which a token may stray: at its start, all through, at its end, and by a drift."""

TICK_S = 1e-5  # far below a frame and above float32's rounding: settles ties at a boundary


@dataclass(frozen=True, eq=False)
class Utterance:
    """A batch of utterances. Each is a row of slots, padded with silences of no length.

    `of` makes one, and `stack` makes a batch of several.

    Attributes:
        phones: Indices into the model's phones, ``(batch, slots)``.
        boundaries_s: Rising, ``(batch, slots + 1)``.
        deviation: How far each token's F1-F3 stray from the model, as a log ratio, at its
            onset, all through and at its offset, then by the three powers of time in a drift:
            ``(batch, slots, 6, 3)``. These are a fit's random effects, and otherwise zero.
        time_s: When each frame is read, ``(batch, frames)``. For synthesis, the control grid.
        f0_hz: ``(batch, frames)``.
        level_db: Added to the level of every source, ``(batch, frames)``.

    Examples:
        >>> from diffsynth.models import Locus
        >>> model = Locus(["b", "a"])
        >>> ba = Utterance.of(model.phones, ["b", "a"], [0.0, 0.08, 0.3], f0_hz=110)
        >>> model(Utterance.stack([ba, ba])).formants_hz.shape
        torch.Size([2, 60, 6])
    """

    phones: Tensor
    boundaries_s: Tensor
    deviation: Tensor
    time_s: Tensor
    f0_hz: Tensor
    level_db: Tensor

    @staticmethod
    def of(
        inventory: Sequence[Phone],
        symbols: Sequence[str],
        boundaries_s: Any,
        *,
        f0_hz: Any = 120.0,
        level_db: Any = 0.0,
    ) -> "Utterance":
        """One utterance on the control grid.

        Args:
            inventory: The model's phones.
            boundaries_s: One more than there are symbols.
            f0_hz: A value a frame, or one number for as long as the phones last.
            level_db: A value a frame, or one number.
        """
        index = {phone.symbol: number for number, phone in enumerate(inventory)}
        for symbol in symbols:
            if symbol not in index:
                raise unknown_name("phone", symbol, index)
        boundaries, f0, level = (
            torch.as_tensor(value, dtype=torch.float32) for value in (boundaries_s, f0_hz, level_db)
        )
        if not symbols or boundaries.shape != (len(symbols) + 1,):
            raise ValueError("an utterance needs a phone, and one more boundary than phones")
        if not (boundaries.isfinite().all() and (boundaries.diff() >= 0).all()):
            raise ValueError("an utterance's boundaries must be finite, and must not fall")
        end_s = float(boundaries.detach()[-1])
        frames = len(f0) if f0.ndim else math.ceil((end_s - TICK_S) * FRAME_RATE_HZ)
        return Utterance(
            torch.tensor([[index[symbol] for symbol in symbols]]),
            boundaries[None],
            torch.zeros(1, len(symbols), TERMS, MOVING_FORMANTS),
            torch.arange(frames)[None] / FRAME_RATE_HZ,
            f0.expand(1, frames),
            level.expand(1, frames),
        )

    @staticmethod
    def stack(parts: Sequence["Utterance"]) -> "Utterance":
        """One batch from several. Shorter ones repeat their last frame."""

        def join(name: str) -> Tensor:
            values = [getattr(part, name) for part in parts]
            length = max(value.shape[1] for value in values)
            rows = []
            for value in values:
                last = value[:, -1:] * (name not in ("phones", "deviation"))
                filler = last.expand(-1, length - value.shape[1], *value.shape[2:])
                rows.append(torch.cat([value, filler], 1))
            return torch.cat(rows)

        return Utterance(*(join(item.name) for item in fields(Utterance)))

    def cut(self, slots: slice, frames: Tensor | slice) -> "Utterance":
        """Some slots in a row, with some frames. Times stay on the same clock."""
        first, stop, _ = slots.indices(self.phones.shape[1])
        return Utterance(
            self.phones[:, slots],
            self.boundaries_s[:, first : stop + 1],
            self.deviation[:, slots],
            *(values[:, frames] for values in (self.time_s, self.f0_hz, self.level_db)),
        )

    def to(self, *args: Any, **kwargs: Any) -> "Utterance":
        """Move or cast, as ``Tensor.to`` does. The phones stay whole numbers."""
        _, *values = (getattr(self, item.name).to(*args, **kwargs) for item in fields(self))
        return Utterance(self.phones.to(values[0].device), *values)

    @property
    def start_s(self) -> Tensor:
        """``(batch, slots, 1)``, to broadcast over formants."""
        return self.boundaries_s[:, :-1, None]

    @property
    def end_s(self) -> Tensor:
        """``(batch, slots, 1)``, to broadcast over formants."""
        return self.boundaries_s[:, 1:, None]

    @property
    def duration_s(self) -> Tensor:
        """``(batch, slots, 1)``, to broadcast over formants."""
        return self.end_s - self.start_s

    @property
    def slots(self) -> Tensor:
        """Each slot's own index, ``(batch, slots)``."""
        return torch.arange(self.phones.shape[1], device=self.phones.device).expand_as(self.phones)

    @cached_property
    def frames(self) -> "Moments":
        """Where each frame lies. Those past the end belong to the last phone, not to padding."""
        edges_s = self.boundaries_s.detach()
        time_s = torch.minimum(self.time_s + TICK_S, edges_s[:, -1:] * (1 - TICK_S))
        inner_s = edges_s[:, 1:-1].clone(memory_format=torch.contiguous_format)
        slot = torch.searchsorted(inner_s, time_s, right=True)
        return self._moments(slot, self.time_s)

    @cached_property
    def frames_and_edges(self) -> "Moments":
        """The frames, then each phone's start, then each phone's end; `split` parts them again."""
        slot = torch.cat([self.frames.slot, self.slots, self.slots], 1)
        time_s = torch.cat([self.time_s, self.start_s[..., 0], self.end_s[..., 0]], 1)
        return self._moments(slot, time_s)

    def split(self, values: Tensor) -> tuple[Tensor, ...]:
        """Values read at `frames_and_edges`, as those at the frames, the starts and the ends."""
        slots = self.phones.shape[1]
        return values.split([self.time_s.shape[1], slots, slots], 1)

    def _moments(self, slot: Tensor, time_s: Tensor) -> "Moments":
        start_s, end_s = take(self.start_s, slot), take(self.end_s, slot)
        time_s = time_s[..., None]
        return Moments(slot, time_s, (time_s - start_s).clamp(min=0), (end_s - time_s).clamp(min=0))


@dataclass(frozen=True, eq=False)
class Moments:
    """Points in time, each inside one phone.

    Attributes:
        slot: That phone's slot, ``(batch, moments)``.
        time_s: ``(batch, moments, 1)``, to broadcast over formants.
        since_s, until_s: Time from the phone's start and to its end, shaped like ``time_s``.
    """

    slot: Tensor
    time_s: Tensor
    since_s: Tensor
    until_s: Tensor

    @property
    def duration_s(self) -> Tensor:
        """The length of each moment's phone."""
        return (self.since_s + self.until_s).clamp(min=TICK_S)

    @property
    def phase(self) -> Tensor:
        """Normalised time: -1 at the phone's start, 0 in its middle and 1 at its end."""
        return (self.since_s - self.until_s) / self.duration_s

    def take(self, per_slot: Tensor) -> Tensor:
        """Each moment's value, from ``(batch, slots, ...)`` to ``(batch, moments, ...)``."""
        return take(per_slot, self.slot)


def take(values: Tensor, slot: Tensor) -> Tensor:
    """``values[b, slot[b, i]]``: from ``(batch, slots, ...)`` to ``(batch, i, ...)``."""
    rest = values.shape[2:]
    return values.gather(1, slot.reshape(*slot.shape, *[1] * len(rest)).expand(-1, -1, *rest))


def previous(values: Tensor) -> Tensor:
    """What the slot before holds; zero (silence, false) at the start of an utterance."""
    return torch.cat([torch.zeros_like(values[:, :1]), values[:, :-1]], 1)


def following(values: Tensor) -> Tensor:
    """What the slot after holds; zero (silence, false) at the end of an utterance."""
    return torch.cat([values[:, 1:], torch.zeros_like(values[:, :1])], 1)


def nearest(marked: Tensor) -> tuple[Tensor, Tensor]:
    """The last marked slot at or before each slot, and the first at or after it.

    Where one side has none, it is given the other side's. Where a row has none, the slot itself.

    Args:
        marked: ``(batch, slots)``.
    """
    count = marked.shape[1]
    slot = torch.arange(count, device=marked.device)
    behind = torch.where(marked, slot, -1).cummax(1).values
    ahead = torch.where(marked, slot, count).flip(1).cummin(1).values.flip(1)
    behind = torch.where(behind >= 0, behind, torch.where(ahead < count, ahead, slot))
    return behind, torch.where(ahead < count, ahead, behind)
