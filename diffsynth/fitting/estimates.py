"""The rows of ``parameters.csv``: each parameter with its interval and status."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, fields

import torch
from torch import Tensor
from torch.nn.functional import pad

from diffsynth.fitting.curvature import Curvature
from diffsynth.fitting.intervals import Uncertainty, jackknife
from diffsynth.fitting.objective import Objective
from diffsynth.io.atomic import StrPath
from diffsynth.io.table import write_table
from diffsynth.models.parameters import ParameterTable

ACCURACY = 0.03
TIME_ACCURACY = 0.08
"""In spreads. Identical recordings have no scatter, yet the fit still misses known values by up to
about this much (0.6 % of a target, 6 % of a time constant), so every interval allows for it."""


@dataclass(frozen=True)
class Estimate:
    """One value of one parameter. A field that does not apply is None.

    Attributes:
        context: The neighbouring phone, where the value depends on it.
        formant: Counted from 1.
        low, high: The 95 % interval.
        status: "fitted", "fixed" or "undetermined". An undetermined value has no interval, and has
            an estimate only if all that it lacks is more recordings.
    """

    parameter: str
    phone: str | None
    context: str | None
    formant: int | None
    estimate: float | None
    low: float | None
    high: float | None
    unit: str
    status: str


def write_parameters(path: StrPath, speakers: Mapping[str, Sequence[Estimate]]) -> None:
    """Write every speaker's estimates as one table."""
    columns = ["speaker", *(item.name for item in fields(Estimate))]
    write_table(path, columns, ((name, *astuple(e)) for name in speakers for e in speakers[name]))


def estimate(objective: Objective, curvature: Curvature) -> list[Estimate]:
    """Every value of the fitted model that `objective` holds."""
    tables, derived = objective.model.tables(), objective.model.derived()
    gradients = [_gradients(values, objective.shared) for _, values in derived.values()]
    shared = objective.state()[0].cpu().double()
    found = jackknife(objective, curvature, torch.cat([shared[None][:0], *gradients]))

    sizes = [len(table.change) for table in tables.values()] + [len(rows) for rows in gradients]
    parts = list(map(Uncertainty, found.identified.split(sizes), found.half_width.split(sizes)))
    rows: list[Estimate] = []
    for (name, (table, values)), gradient, part in zip(
        derived.items(), gradients, parts[len(tables) :], strict=True
    ):
        half = torch.hypot(part.half_width, ACCURACY * gradient.norm(dim=1)).view_as(values)
        values = values.detach().cpu()
        bounds = values - half, values + half
        rows += _rows(name, table, values, bounds, part.identified.view_as(values))
    for (name, table), part in zip(tables.items(), parts, strict=False):
        group = table.group.cpu()
        accuracy = TIME_ACCURACY if table.unit == "ms" else ACCURACY
        half = pad((part.half_width**2 + accuracy**2).sqrt(), (1, 0))[group] * table.spread.cpu()
        values = table().detach().cpu()
        bounds = values - half, values + half
        if table.relative:
            bounds = values / half.exp(), values * half.exp()
        rows += _rows(name, table, values, bounds, pad(part.identified, (1, 0))[group])
    return rows


def _gradients(values: Tensor, shared: Sequence[Tensor]) -> Tensor:
    rows = (
        torch.autograd.grad(value, shared, retain_graph=True, materialize_grads=True)
        for value in values.flatten()
    )
    return torch.stack([torch.cat(row) for row in rows]).cpu().double()


def _rows(
    name: str,
    table: ParameterTable,
    values: Tensor,
    bounds: tuple[Tensor, Tensor],
    identified: Tensor,
) -> Iterator[Estimate]:
    columns = torch.stack([values, *(bound.clamp(table.low, table.high) for bound in bounds)], -1)
    for index, labels in table.entries():
        if table.is_by_pair and not table.known[index]:
            continue  # most pairs of phones never occur
        value, low, high = (float(f"{number:.6g}") for number in columns[index].tolist())
        shown: float | None = value
        interval: tuple[float | None, float | None] = None, None
        if table.group[index] == 0:
            status = "fixed"
        elif not math.isnan(low):
            status, interval = "fitted", (low, high)
        else:
            status, shown = "undetermined", value if identified[index] else None
        formant = int(labels["formant"]) if "formant" in labels else None
        phone, context = labels.get("phone"), labels.get("context")
        yield Estimate(name, phone, context, formant, shown, *interval, table.unit, status)
