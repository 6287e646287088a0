"""A user's own model, for the timings and the tests."""

import numpy as np

import survfit as sf


class Gompertz(sf.LifeModel):
    parameters = {"rate": "log", "growth": "identity"}

    def log_density(self, t, rate, growth):
        return np.log(rate) + growth * t + self.log_survivor(t, rate, growth)

    def log_survivor(self, t, rate, growth):
        return -rate * np.expm1(growth * t) / growth
