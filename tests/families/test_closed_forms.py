"""The logistic and sinh-normal terms, against scipy and against differences."""

import numpy as np
from scipy import special, stats

from survfit.families.logistic import Logistic
from survfit.families.sinh_normal import SinhNormal


def test_logistic_survivor_is_exact_in_both_tails():
    z = np.array([-np.inf, -700, -40, -1, 0, 1e-9, 3, 40, 700, np.inf])
    expected = [special.log_expit(-z), -special.expit(z), -special.expit(z) * special.expit(-z)]
    np.testing.assert_allclose(Logistic().log_survivor(z), expected, rtol=1e-14)


def test_sinh_normal_density_and_its_derivatives():
    z, a, h, terms = np.linspace(-6, 6, 9), 0.3, 1e-5, SinhNormal().log_density
    along_z = (np.array(terms(z + h, a)) - terms(z - h, a)) / (2 * h)
    along_a = (np.array(terms(z, a + h)) - terms(z, a - h)) / (2 * h)
    value = stats.fatiguelife.logpdf(np.exp(z), np.exp(a)) + z
    expected = [value, along_z[0], along_a[0], along_z[1], along_a[1], along_a[2]]
    np.testing.assert_allclose(terms(z, a), expected, rtol=1e-7, atol=1e-9)
