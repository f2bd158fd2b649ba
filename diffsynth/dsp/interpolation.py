"""Linear interpolation. Frame i of a track sits at sample ``i * hop``; the last frame is held."""

import torch
from torch import Tensor


def next_frames(track: Tensor) -> Tensor:
    """Where each frame of a ``(batch, frames, ...)`` track is heading."""
    return torch.cat([track[:, 1:], track[:, -1:]], dim=1)


def held(track: Tensor, frames: int) -> Tensor:
    """A ``(batch, frames, ...)`` track cut, or held, to a number of frames."""
    if frames <= track.shape[1]:
        return track[:, :frames] if frames < track.shape[1] else track
    last = track[:, -1:].expand(-1, frames - track.shape[1], *track.shape[2:])
    return torch.cat([track, last], dim=1)


def to_samples(track: Tensor, hop: int) -> Tensor:
    """A ``(batch, frames)`` track at every sample, ``(batch, frames * hop)``."""
    ramp = torch.arange(hop, dtype=track.dtype, device=track.device) / hop
    change = next_frames(track) - track
    return torch.addcmul(track[..., None], change[..., None], ramp).flatten(1)


def between_frames(track: Tensor, frame: Tensor, fraction: Tensor) -> Tensor:
    """A track's values at ``frame + fraction``, in two parts so that late times stay exact.

    Args:
        track: ``(batch, frames)`` or ``(batch, frames, formants)``.
        frame: Whole numbers, ``(times,)`` or ``(batch, times)``.
        fraction: Of a frame, shaped like ``frame``.
    """
    rows = torch.arange(track.shape[0], device=track.device)[:, None]
    last = track.shape[1] - 1
    before, after = track[rows, frame.clamp(0, last)], track[rows, (frame + 1).clamp(0, last)]
    fraction = fraction.to(track.dtype)
    return torch.lerp(before, after, fraction if track.ndim == 2 else fraction[..., None])


def look_up(table: Tensor, position: Tensor) -> Tensor:
    """A table's values at fractional positions, from 0 on; the last value is held."""
    position = position.clamp(max=len(table) - 1)
    index = position.detach().nan_to_num().int().flatten()
    value = table.index_select(0, index).view_as(position)
    slope = table.diff(append=table[-1:]).index_select(0, index).view_as(position)
    return torch.addcmul(value, slope, position.frac())


def look_up_2d(table: Tensor, row: Tensor, column: Tensor) -> Tensor:
    """A table's values at fractional rows and columns, which broadcast and lie within it."""
    rows, columns = table.shape
    top = row.detach().nan_to_num().clamp(0, rows - 2).floor()
    left = column.detach().nan_to_num().clamp(0, columns - 2).floor()
    place = torch.add(left, top, alpha=columns)
    index, across = place.int().flatten(), column - left
    a, b, c, d = (
        table.flatten()[offset:].index_select(0, index).view_as(place)
        for offset in (0, 1, columns, columns + 1)
    )
    return torch.lerp(torch.lerp(a, b, across), torch.lerp(c, d, across), row - top)


def regrid(track: Tensor, numerator: int, denominator: int) -> Tensor:
    """A track with new frames ``numerator / denominator`` old ones apart, over the same time."""
    if numerator == denominator:
        return track
    count = -(-track.shape[1] * denominator // numerator)
    position = torch.arange(count, device=track.device) * numerator  # whole numbers stay exact
    fraction = (position % denominator).to(track.dtype) / denominator
    return between_frames(track, position // denominator, fraction)
