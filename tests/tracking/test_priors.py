import torch
from scipy.stats import multivariate_t

from diffsynth.tracking import priors


def test_shape_prior_is_a_student_density_with_a_shared_size():
    spread = torch.tensor(priors.SHAPE_SPREAD, dtype=torch.float64)
    departure = torch.linspace(-0.2, 0.3, 6, dtype=torch.float64)
    student = multivariate_t(shape=spread.square().diag() + priors.SIZE_SPREAD**2, df=priors.TAILS)
    expected = student.logpdf(0 * departure) - student.logpdf(departure)
    assert abs(priors.shape_cost(departure, spread) - expected) < 1e-9


def test_priors_pass_gradcheck():
    spread = torch.tensor(priors.SHAPE_SPREAD, dtype=torch.float64)
    x = torch.linspace(-0.2, 0.3, 6, dtype=torch.float64, requires_grad=True)
    for cost in (lambda x: priors.shape_cost(x, spread), priors.bandwidth_cost, priors.move_cost):
        assert torch.autograd.gradcheck(cost, x)
