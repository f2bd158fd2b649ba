import torch

from diffsynth import optimise
from diffsynth.optimise import minimise


def test_steps_are_those_of_pytorchs_adam(monkeypatch):
    monkeypatch.setattr(optimise, "_schedule", lambda step, steps: 1.0)
    ours, theirs = (torch.tensor([3.0, -2.0], requires_grad=True) for _ in range(2))
    minimise(lambda: ours.pow(4).sum(), [ours], steps=10, step_size=0.1)
    adam = torch.optim.Adam([theirs], lr=0.1, betas=(0.8, 0.95))
    for _ in range(10):
        adam.zero_grad()
        theirs.pow(4).sum().backward()
        adam.step()
    torch.testing.assert_close(ours, theirs)


def test_a_problem_that_turns_nan_keeps_its_best_state_and_spoils_no_other(caplog):
    x = torch.tensor([0.5, 5.0], requires_grad=True)
    minimise(lambda: torch.stack([x[0].sqrt(), (x[1] - 4) ** 2]), [x], steps=80, step_size=0.2)
    assert 0 <= x[0] < 0.5 and abs(x[1] - 4) < 0.01
    assert "diverged" in caplog.text
