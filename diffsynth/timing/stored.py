"""The articulator model's ``model.json``, in the paper's own coefficients."""

from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from diffsynth.errors import InputError, unknown_name
from diffsynth.io.atomic import StrPath
from diffsynth.models.stored import FORMAT_VERSION, read_model_file, write_model_file
from diffsynth.timing.inventory import PHONES
from diffsynth.timing.model import (
    EFFECT,
    LENGTH_MS,
    RATE_PER_S,
    SHARE,
    ArticulatorModel,
    range_shares,
)
from diffsynth.timing.organs import ORGANS, Ranges

MODEL_NAME = "articulators"
BUILT_IN = {"japanese": Path(__file__).with_name("jsut.json")}


def save_timing(path: StrPath, model: ArticulatorModel, *, credit: str = "") -> None:
    """Write a model. A phone that the fit never saw has the status ``starting``.

    Args:
        credit: A line to store with it, such as the source of the labels.

    Examples:
        >>> save_timing("copy.json", load_timing("japanese"))
    """
    ranges = torch.stack([model.ranges.low, model.ranges.target, model.ranges.high], dim=-1)
    effects = torch.stack([table() for table in model.effects], 1)
    phones = {
        symbol: {
            "status": "fitted" if model.tokens[row] else "starting",
            "tokens": int(model.tokens[row]),
            **dict(zip(ORGANS, _rounded(ranges[row]), strict=True)),
            "d_min_ms": _rounded(model.hold()[row]),
            "boundary": _rounded(model.boundary()[row]),
            "elasticity": _rounded(model.elasticity()[row]),
        }
        for row, symbol in enumerate(PHONES)
    }
    content = {
        "format_version": FORMAT_VERSION,
        **({"credit": credit} if credit else {}),
        "model": MODEL_NAME,
        "limits": model.limits,
        "rates_per_s": dict(zip(ORGANS, _rounded(model.rate()), strict=True)),
        "silence_ms": _rounded(1000 * model.silences_s[0]),
        "pause_ms": _rounded(1000 * model.silences_s[1]),
        "phones": phones,
        "cues": dict(zip(model.cue_rows, _rounded(effects), strict=True)),
    }
    write_model_file(path, content)


def load_timing(voice: StrPath) -> ArticulatorModel:
    """The model of a built-in name, or of a ``model.json`` or the folder that holds it.

    Examples:
        >>> load_timing("japanese").rate().round().tolist()  # of the four organs, per second
        [99.0, 60.0, 107.0, 75.0]
    """
    path = timing_path(voice)
    content = read_model_file(path)
    if content.get("model") != MODEL_NAME:
        raise InputError(path, "is not a model of durations; fit-durations makes one")

    def find(*keys: str) -> Any:
        value: Any = content
        for key in keys:
            if not isinstance(value, dict) or key not in value:
                raise InputError(path, f"{'.'.join(keys)} is missing")
            value = value[key]
        return value

    def read(bounds: tuple[float, float], *keys: str, count: int = 1) -> list[float]:
        value = find(*keys)
        values = value if count > 1 and isinstance(value, list) else [value]
        low, high = bounds
        if len(values) != count or not all(
            type(v) in (int, float) and low <= v <= high for v in values
        ):
            wanted = f"{count} numbers" if count > 1 else "a number"
            cause = f"must be {wanted} from {low:g} to {high:g}, not {str(value)[:40]}"
            raise InputError(path, f"{'.'.join(keys)} {cause}")
        return [float(v) for v in values]

    def per_phone(bounds: tuple[float, float], key: str, count: int = 1) -> Tensor:
        rows = [read(bounds, "phones", symbol, key, count=count) for symbol in PHONES]
        return torch.tensor(rows).squeeze(1)

    ranges = torch.stack([per_phone(SHARE, organ, 3) for organ in ORGANS], dim=1)
    for row, organ in (ranges.diff() <= 0).any(-1).nonzero().tolist():
        raise InputError(path, f"phones.{list(PHONES)[row]}.{ORGANS[organ]} must rise")
    cues, limits = find("cues"), find("limits")
    if not isinstance(cues, dict) or not isinstance(limits, bool):
        raise InputError(path, "cues must be an object, and limits true or false")

    rates_per_s = [read(RATE_PER_S, "rates_per_s", organ)[0] for organ in ORGANS]
    silences_ms = [read(LENGTH_MS, key)[0] for key in ("silence_ms", "pause_ms")]
    effects = [read(EFFECT, "cues", cue, count=3) for cue in cues]
    model = ArticulatorModel(cues=list(cues), limits=limits)
    shares = range_shares(Ranges(*ranges.unbind(-1)))
    for table, values in (
        *zip((model.below, model.position, model.above), shares, strict=True),
        *zip(model.effects, torch.tensor(effects).view(-1, 3).T, strict=True),
        (model.rate, rates_per_s),
        (model.hold, per_phone(LENGTH_MS, "d_min_ms")),
        (model.boundary, per_phone((0, 1), "boundary")),
        (model.elasticity, per_phone(EFFECT, "elasticity")),
    ):
        table.move_to(values)
    model.tokens.copy_(per_phone((0, 1e12), "tokens"))
    model.silences_s.copy_(torch.tensor(silences_ms) / 1000)
    return model


def timing_path(voice: StrPath) -> Path:
    """The file that ``load_timing`` reads."""
    path = BUILT_IN.get(str(voice), Path(voice))
    if not path.exists() and path.stem == str(voice):
        raise unknown_name("timing voice", str(voice), BUILT_IN)
    return path / "model.json" if path.is_dir() else path


def _rounded(values: Tensor) -> Any:
    """Five digits: far finer than any label, and short enough to read."""
    if values.ndim:
        return [_rounded(row) for row in values]
    return float(f"{values.item():.5g}")
