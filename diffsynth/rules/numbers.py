"""The numbers of a rule file as a model's parameters."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from diffsynth.models.base import HIGHEST_HZ, LOWEST_HZ
from diffsynth.models.parameters import Axis, ParameterTable
from diffsynth.rules.program import Use
from diffsynth.rules.syntax import RuleError


@dataclass(frozen=True)
class Kind:
    """What a number may be, and how far a fit is expected to move it.

    Attributes:
        share, least: Its prior standard deviation is this share of it, but at least ``least``.
    """

    unit: str
    low: float
    high: float
    share: float
    least: float


PLAIN = Kind("", -1e6, 1e6, 0.2, 0.1)
KINDS = {
    r"[RF][1-6]?": Kind("Hz", LOWEST_HZ, HIGHEST_HZ, 0.2, 50),
    r"B[1-6]?": Kind("Hz", 20, 2000, 0.5, 10),
    r"t": Kind("ms", -2000, 2000, 0.5, 10),
    r"duration": Kind("ms", 10, 2000, 0.3, 10),
}
"""By the name of the cue that the number is for. Any other number is PLAIN."""


class Numbers(nn.Module):
    """A table for each cue and role, such as ``rule_R2`` and ``rule_R2_factor``.

    Calling it gives the values in the order of ``uses``.
    """

    order: Tensor

    def __init__(self, uses: list[Use]) -> None:
        super().__init__()
        by_name = defaultdict(list)
        for use in uses:
            by_name["_".join(filter(None, ("rule", use.cue, use.role)))].append(use)
        self.places: dict[Use, tuple[ParameterTable, int]] = {}
        for name, members in by_name.items():
            self.add_module(name, table := _table(members))
            self.places |= {use: (table, index) for index, use in enumerate(members)}
        position = {use: index for index, use in enumerate(self.places)}
        self.register_buffer(
            "order", torch.tensor([position[use] for use in uses], dtype=torch.long)
        )

    def forward(self) -> Tensor:
        values = [table() for table in self.children()]
        return torch.cat(values)[self.order] if values else self.order.float()


def _table(uses: list[Use]) -> ParameterTable:
    cue, role = uses[0].cue, uses[0].role
    kind = next((kind for name, kind in KINDS.items() if re.fullmatch(name, cue)), PLAIN)
    kind = PLAIN if role == "factor" else kind
    low, high = (PLAIN.low, PLAIN.high) if role else (kind.low, kind.high)
    labels, seen = [], Counter[str]()
    for use in uses:
        if not low <= use.number.value <= high:
            wanted = f"from {low:.10g} to {high:.10g} {kind.unit}".strip()
            raise RuleError(use.number.place, f"a number for {cue} must be {wanted}")
        seen[use.owner] += 1
        labels.append(use.owner + f" ({seen[use.owner]})" * (seen[use.owner] > 1))
    values = torch.tensor([use.number.value for use in uses])
    spread = (kind.share * values.abs()).clamp(min=kind.least)
    axis = Axis("context", tuple(labels))
    table = ParameterTable(values, axis, unit=kind.unit, low=low, high=high, prior_sd=spread)
    for origin in {use.origin for use in uses}:
        table.mark(origin, torch.tensor([use.origin == origin for use in uses]))
    table.freeze(torch.tensor([use.number.fixed for use in uses]))
    return table
