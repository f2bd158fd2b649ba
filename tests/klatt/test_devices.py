"""What can be shown about GPUs without one, and the real thing where there is one."""

import pytest
import torch

from diffsynth.klatt import Controls, Klatt
from diffsynth.klatt.devices import find_device
from diffsynth.klatt.response import expected_power

engines = pytest.mark.parametrize("engine", ["frequency", "recursive"])


def speech(device, frames=8):
    formants = torch.full((2, frames, 1), 1000.0, device=device)
    formants = formants * (torch.arange(6, device=device) + 0.5)
    f0_hz = torch.full((2, frames), 117.0, device=device)
    return Controls(f0_hz, formants, formants / 10, aspiration_db=f0_hz / 3)


@engines
def test_synthesis_and_its_gradient_read_nothing_back(engine):
    """A meta tensor has no values, so any trip to the host would raise."""
    controls = speech("meta").map(lambda track: track.requires_grad_())
    audio = Klatt(22050, engine=engine, update="period")(controls)
    (grad,) = torch.autograd.grad(audio.sum() + expected_power(controls).sum(), controls.f0_hz)
    assert (audio.device.type, audio.shape, grad.device.type) == ("meta", (2, 882), "meta")


def test_synthesis_compiles_to_one_graph():
    klatt, controls = Klatt(), speech("cpu")
    compiled = torch.compile(klatt, fullgraph=True, backend="eager")
    torch.testing.assert_close(compiled(controls), klatt(controls))


@engines
@pytest.mark.skipif(find_device().type == "cpu", reason="no GPU here")
def test_a_gpu_gives_the_cpus_sound_and_gradients(engine):
    results = []
    for device in ("cpu", find_device()):
        controls = speech(device, frames=100).map(lambda track: track.requires_grad_())
        audio = Klatt(engine=engine)(controls)
        (grad,) = torch.autograd.grad(audio.square().sum(), controls.formants_hz)
        results.append((audio.detach().cpu(), grad.cpu()))
    for here, there in zip(*results, strict=True):
        torch.testing.assert_close(there, here, rtol=0, atol=0.01 * here.abs().max())
