"""A controller that reacts to the run, against the Markov chain that is embedded at its ticks."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm, null_space

import qplan
from qplan.engine.engine import Change
from qplan.simulation.experiment import Experiment
from qplan.simulation.options import Sampling
from tests.scenarios import queue

# Servers leave only when they are idle, so the chain need not say what becomes of a busy one.
RATE, FEW, MANY, THRESHOLD, TICK = 1.5, 1, 3, 1, 4.0


def servers_for(present):
    return MANY if present > THRESHOLD else FEW


class Threshold:
    def tick(self, engine):
        servers = servers_for(engine.census.present[0])
        engine.plan([Change(engine.now, station=0, count=servers, replicas=1, speed=1.0)])
        return engine.now + TICK


def mean_present_by_chain(levels=80):
    present, rows = np.arange(levels), {}
    for servers in (FEW, MANY):
        generator = np.diag(np.full(levels - 1, RATE), 1) + np.diag(np.minimum(present[1:], servers), -1)
        generator -= np.diag(generator.sum(axis=1))
        # The last column of this exponential is the integral of the number present over one tick.
        rows[servers] = expm(TICK * np.block([[generator, present[:, None]], [np.zeros(levels + 1)]]))
    over_a_tick = np.array([rows[servers_for(n)][n] for n in present])
    at_ticks = null_space(over_a_tick[:, :-1].T - np.eye(levels), rcond=1e-10)[:, 0]
    return at_ticks @ over_a_tick[:, -1] / at_ticks.sum() / TICK


def test_a_controller_sees_the_run_at_its_ticks_and_steers_it():
    model = qplan.load(queue(RATE, MANY)).checked.model
    steered = replace(model.program(), controllers=(Threshold(),))
    experiment = Experiment(replace(model.long_run(), program=steered), Sampling(budget=2**18))
    experiment.run_until(lambda: np.inf)
    found = experiment.cautious.estimate(model.catalog().find("requests_mean"))
    assert found.relative_error < 0.03
    assert found.value == pytest.approx(mean_present_by_chain(), abs=found.error)
