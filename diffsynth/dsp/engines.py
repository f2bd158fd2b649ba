"""The ways to compute resonators, and the quickest network for each on a device."""

from functools import partial
from typing import TYPE_CHECKING, TypeAlias

import torch

from diffsynth.dsp.frequency_sampled import frequency_sampled_cascade
from diffsynth.dsp.network import Network
from diffsynth.dsp.recursive import recursive_cascade
from diffsynth.dsp.scan import plain_scan
from diffsynth.dsp.twins import is_transformed
from diffsynth.errors import unknown_name

if TYPE_CHECKING:
    from diffsynth.dsp.compiled import CompiledNetwork

AnyNetwork: TypeAlias = "Network | CompiledNetwork"

ENGINES = ("frequency", "recursive", "plain")


def check_engine(name: str) -> None:
    """Refuse a name that is no engine's."""
    if name not in ENGINES:
        raise unknown_name("engine", name, ENGINES)


def is_compiled(engine: str, device: torch.device) -> bool:
    """Whether that engine runs as Numba kernels there."""
    return engine == "recursive" and device.type == "cpu" and not is_transformed()


def new_network(engine: str, hop: int, device: torch.device) -> AnyNetwork:
    """An empty network whose resonators use that engine."""
    if engine == "frequency":
        return Network(frequency_sampled_cascade, hop)
    if engine == "plain":
        return Network(partial(recursive_cascade, scan=plain_scan), hop, plain_scan)
    if is_compiled(engine, device):
        from diffsynth.dsp.compiled import CompiledNetwork  # Numba is slow to import

        return CompiledNetwork(hop)
    return Network(recursive_cascade, hop)
