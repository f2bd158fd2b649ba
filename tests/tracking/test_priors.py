import torch
from scipy.stats import multivariate_t

from diffsynth.tracking import priors


def test_shape_prior_is_a_student_density_with_a_shared_size():
    departure = torch.linspace(-0.2, 0.3, 6, dtype=torch.float64)
    covariance = departure.new_tensor(priors.SHAPE_SD).square().diag() + 0.07**2
    student = multivariate_t(shape=covariance, df=priors.SHAPE_DEGREES)
    expected = student.logpdf(0 * departure) - student.logpdf(departure)
    assert abs(priors.shape_cost(departure, 0.07) - expected) < 1e-9
