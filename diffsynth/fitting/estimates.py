"""The rows of ``parameters.csv``: each parameter with its interval and status."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, fields, replace

import torch
from torch import Tensor

from diffsynth.fitting.hessian import Hessian
from diffsynth.fitting.intervals import jackknife
from diffsynth.fitting.objective import Objective
from diffsynth.io.atomic import StrPath
from diffsynth.io.table import write_table
from diffsynth.models.estimates import Estimate, table_rows
from diffsynth.models.parameters import ParameterTable

ACCURACY = 0.03
TIME_ACCURACY = 0.08
"""In prior standard deviations. Identical recordings have no scatter, yet the fit still misses
known values by about this much (0.6 % of a target, 6 % of a time constant), so every interval
allows for it."""


def write_parameters(path: StrPath, speakers: Mapping[str, Sequence[Estimate]]) -> None:
    """Write every speaker's estimates as one table."""
    columns = ["speaker", *(item.name for item in fields(Estimate))]
    write_table(path, columns, ((name, *astuple(e)) for name in speakers for e in speakers[name]))


def estimate(objective: Objective, hessian: Hessian) -> list[Estimate]:
    """Every value of the fitted model that `objective` holds."""
    shared, derived = objective.shared, objective.model.derived()
    gradients = [shared.gradients(values) for _, values in derived.values()]
    none = torch.zeros(0, len(shared), dtype=torch.float64)
    found = jackknife(objective, hessian, torch.cat([none, *gradients]))

    sizes = [len(shared), *map(len, gradients)]
    identified, half_width = found.identified.split(sizes), found.half_width.split(sizes)
    rows: list[Estimate] = []
    for (name, (table, values)), gradient, known, half in zip(
        derived.items(), gradients, identified[1:], half_width[1:], strict=True
    ):
        half = torch.hypot(half, ACCURACY * gradient.norm(dim=1)).view_as(values)
        values = values.detach().cpu()
        rows += _rows(name, table, values, (values - half, values + half), known.view_as(values))
    is_known, halves = shared.per_value(identified[0]), shared.per_value(half_width[0])
    for name, table in objective.model.tables().items():
        accuracy = TIME_ACCURACY if table.unit == "ms" else ACCURACY
        half = (halves[name] ** 2 + accuracy**2).sqrt().to(table.start)
        values, low, high = (table.moved(by).detach().cpu() for by in (0, -half, half))
        rows += _rows(name, table, values, (low, high), is_known[name])
    return rows


def _rows(
    name: str,
    table: ParameterTable,
    values: Tensor,
    bounds: tuple[Tensor, Tensor],
    identified: Tensor,
) -> Iterator[Estimate]:
    ends = torch.stack(bounds, -1).clamp(table.low, table.high).numpy()
    for index, row in table_rows(name, table, values):
        low, high = (float(f"{number:.6g}") for number in ends[index])
        if row.status == "fixed":
            yield row
        elif identified[index] and not math.isnan(low):
            yield replace(row, low=low, high=high, status="fitted")
        else:
            shown = row.estimate if identified[index] else None
            yield replace(row, estimate=shown, status="undetermined")
