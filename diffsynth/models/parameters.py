"""A model's named numbers: one value for each phone, neighbour and formant that it depends on."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from diffsynth.phones import Phone

Index = tuple[int, ...]


@dataclass(frozen=True)
class Axis:
    """One dimension of a table.

    Attributes:
        name: "phone", "context" or "formant", as in ``parameters.csv``.
        labels: A label for each position, or None where the table does not apply.
    """

    name: str
    labels: tuple[str | None, ...]

    @property
    def used(self) -> dict[str, int]:
        """The position of each label."""
        return {label: place for place, label in enumerate(self.labels) if label is not None}


def by_phone(
    phones: Sequence[Phone],
    applies: Callable[[Phone], Any] = lambda phone: not phone.is_silence,
    *,
    name: str = "phone",
) -> Axis:
    """An axis that ``Utterance.phones`` can index. Name it "context" for a neighbouring phone."""
    return Axis(name, tuple(phone.symbol if applies(phone) else None for phone in phones))


def by_formant(count: int) -> Axis:
    """An axis over the lowest formants."""
    return Axis("formant", tuple(str(number + 1) for number in range(count)))


class ParameterTable(nn.Module):
    """Values in a physical unit, each with its origin. Calling the table returns them all.

    A fit moves ``change``, which counts in spreads from where the values were set. So one step
    size and one prior suit every table, and frozen or tied values need no more than an index.

    Args:
        default: A number, or anything that broadcasts over the axes.
        axes: Any of phone, context and formant, in that order.
        low, high: The values are kept in this range, and a stored one outside it is refused.
        spread: How far a value may plausibly lie from where it starts: one standard deviation, in
            the table's unit or, if ``relative``, as a log ratio. It broadcasts like ``default``.
    """

    start: Tensor
    spread: Tensor
    group: Tensor
    known: Tensor

    def __init__(
        self,
        default: Any,
        *axes: Axis,
        unit: str = "",
        low: float,
        high: float,
        spread: Any,
        relative: bool = False,
    ) -> None:
        super().__init__()
        self.axes, self.unit, self.low, self.high, self.relative = axes, unit, low, high, relative
        self.origins: dict[Index, str] = {}
        shape = [len(axis.labels) for axis in axes]
        for name, value in (("start", default), ("spread", spread)):
            filled = torch.as_tensor(value, dtype=torch.float32).expand(shape).clone()
            self.register_buffer(name, filled)
        self.register_buffer("known", torch.zeros(shape, dtype=torch.bool))
        self.register_buffer("group", torch.zeros(shape, dtype=torch.long))
        self.change = nn.Parameter(torch.zeros(0))
        self._regroup(torch.arange(1, self.group.numel() + 1).view(shape) * self.select())

    def forward(self) -> Tensor:
        # Group 0 holds what is frozen or does not apply.
        move = self.spread * nn.functional.pad(self.change, (1, 0))[self.group[None]][0]
        values = self.start * move.exp() if self.relative else self.start + move
        return values.clamp(self.low, self.high)

    @property
    def is_by_pair(self) -> bool:
        """Whether it has values for each phone beside each other."""
        return [axis.name for axis in self.axes[:2]] == ["phone", "context"]

    def entries(self) -> Iterator[tuple[Index, dict[str, str]]]:
        """The index of each value that applies, with its label on each axis."""
        for entry in itertools.product(*(axis.used.items() for axis in self.axes)):
            labels = {axis.name: label for axis, (label, _) in zip(self.axes, entry, strict=True)}
            yield tuple(place for _, place in entry), labels

    def select(self, **labels: str | None) -> Tensor:
        """A mask of the values that apply and have these labels, such as ``phone="b"``."""
        mask = torch.ones((), dtype=torch.bool)
        for axis in self.axes:
            wanted = labels.get(axis.name)
            hits = [label is not None and wanted in (None, label) for label in axis.labels]
            mask = mask[..., None] & torch.tensor(hits)
        return mask.to(self.start.device)

    def set(self, values: Any, where: Tensor | None = None, *, origin: str | None = None) -> None:
        """Give values, by default all of them, a new start and, optionally, an origin."""
        where = self.select() if where is None else where & self.select()
        values = torch.as_tensor(values).detach().to(self.start).clamp(self.low, self.high)
        self.start.copy_(torch.where(where, values, self().detach()))
        self.change.detach().zero_()
        if origin is not None:
            self.mark(origin, where)

    def mark(self, origin: str, where: Tensor | None = None) -> None:
        """Say where values come from: "published: ...", "fitted to ..." or "ours"."""
        where = self.select() if where is None else where & self.select()
        self.known |= where
        self.origins |= {tuple(index): origin for index in where.nonzero().tolist()}

    def freeze(self, where: Tensor) -> None:
        """Keep these values out of every fit."""
        self._regroup(self.group * ~where)

    def tie(self, axis_name: str) -> None:
        """Make the free values along an axis one value, which starts at their mean."""
        axis = [axis.name for axis in self.axes].index(axis_name)
        free = self.group > 0
        count = free.sum(axis, keepdim=True).clamp(min=1)
        self.set((self() * free).sum(axis, keepdim=True) / count, free)
        self.spread.copy_(self.spread.mean(axis, keepdim=True).expand_as(self.spread))
        self._regroup(self.group.amax(axis, keepdim=True) * free)

    def _regroup(self, group: Tensor) -> None:
        if self.change.numel():
            self.set(self())
        names, numbered = nn.functional.pad(group.flatten(), (1, 0)).unique(return_inverse=True)
        self.group = numbered[1:].view_as(group)
        self.change = nn.Parameter(self.start.new_zeros(len(names) - 1))
