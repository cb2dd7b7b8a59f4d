"""The estimator against the paper's literal update, and its statistics against the limits."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import oracle
import systems
from arivc import ConvergenceWarning, Data, Gain, Mode, Model, RigidBody, Term, fit
from systems import AS_IN_THE_PAPER as PAPER


def open_loop(rng):
    return systems.open_loop(rng, 1500), systems.perturbed(rng, systems.OPEN_BETA, 0.05), None


def closed_loop(rng):
    return systems.closed_loop(rng, 1500), systems.perturbed(rng, systems.CLOSED_BETA, 0.05), systems.CLOSED_CONTROLLER


def rigid_body(rng):
    return systems.rigid_loop(rng, 1500, 0.002), [RigidBody(95.0), Mode(59.5, 0.025, -6e-4)], systems.RIGID_CONTROLLER


def excited_at_d(rng):
    d, noise = rng.standard_normal((2, 1000))
    data = systems.CLOSED.simulate_closed_loop(systems.CLOSED_CONTROLLER, 0.05, d=d, noise=0.05 * noise)
    return data, [systems.unfactored(systems.perturbed(rng, systems.CLOSED_BETA, 0.05))], systems.CLOSED_CONTROLLER


def zeros_and_integrator(rng):
    u = rng.standard_normal(1000)
    y = oracle.simulate([Term(num=[0.01, 0.1, 1], den=[0.04, 0.05, 1]), Term(num=[2], den=[0.7, 1, 0])], u, 0.05)
    start = [Term(num=[0.012, 0.1, 1], den=[0.041, 0.06, 1]), Term(num=[1.9], den=[0.6, 1, 0])]
    return Data(u=u, y=y + rng.normal(0, 0.02, 1000), dt=0.05), start, None


CASES = [open_loop, closed_loop, rigid_body, excited_at_d, zeros_and_integrator]


def literal_update(terms, data, controller):
    r, d = (0 * data.u if signal is None else signal for signal in (data.r, data.d))
    return oracle.update(terms, data.u, data.y, data.dt, controller and (controller.num, controller.den), r, d)


@pytest.mark.parametrize("case", CASES)
def test_one_plain_step_is_the_papers_update(rng, case):
    data, start, controller = case(rng)
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        result = fit(data, start, controller=controller, method="plain", max_iter=1)
    assert (result.converged, result.iterations) == (False, 1)
    assert_allclose(result.beta, oracle.beta(literal_update(oracle.from_arivc(start), data, controller)), rtol=1e-7)


@pytest.mark.parametrize("case", CASES)
def test_both_methods_end_on_the_papers_fixed_point(rng, case):
    data, start, controller = case(rng)
    plain = fit(data, start, controller=controller, method="plain", tol=1e-10)
    default = fit(data, start, controller=controller, tol=1e-10, **PAPER)
    assert_allclose(
        oracle.beta(literal_update(oracle.from_arivc(plain.model.terms), data, controller)), plain.beta, rtol=1e-7
    )
    assert_allclose(default.beta, plain.beta, rtol=1e-7)


@pytest.mark.parametrize("method", ["plain", "auto"])
def test_unfactored_eighth_order_converges(rng, method):
    data, start = systems.open_loop(rng, 20_000), systems.perturbed(rng, systems.OPEN_BETA, 0.05)
    result = fit(data, systems.unfactored(start), method=method, tol=1e-10, **PAPER)
    assert result.converged
    assert_allclose([mode.hz for mode in result.model.modes], [term.hz for term in systems.OPEN.terms], rtol=0.02)
    assert all(0 < errors["hz"] < 0.01 for errors in result.mode_errors)


def test_plain_method_reflects_an_unstable_start(rng):
    u = rng.standard_normal(2000)
    data = Data(u=u, y=oracle.simulate([Mode(1.0, 0.1, 2.0)], u, 0.05), dt=0.05)
    assert fit(data, [Mode(1.05, -0.1, 1.0)], method="plain").model.terms[0].damping == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("make", "truth", "options", "limit"),
    [
        (systems.open_loop, systems.OPEN, {}, {2: 35.7, 5: 2.71, 8: 0.441, 11: 0.221}),
        (systems.open_loop, systems.OPEN, {"noise": "auto"}, {2: 34.9, 5: 2.57, 8: 0.397, 11: 0.154}),
        (
            systems.closed_loop,
            systems.CLOSED,
            {"controller": systems.CLOSED_CONTROLLER},
            dict(enumerate([0.20, 0.035, 14.5, 1.3e-3, 1.5e-5, 6.9])),
        ),
    ],
    ids=["open", "whitened", "closed"],
)
def test_the_stated_variances_match_the_limit(rng, make, truth, options, limit):
    """The scoreboard's `paper` compares them with the scatter of 300 fits."""
    results = [fit(make(rng, 20_000), truth.terms, **PAPER | options) for _ in range(20)]
    errors = np.array([result.beta for result in results]) - oracle.beta(oracle.from_arivc(truth.terms))
    stderr = np.array([result.stderr for result in results])
    assert_allclose(20_000 * np.mean(stderr**2, axis=0)[list(limit)], list(limit.values()), rtol=0.1)
    assert np.sqrt(np.mean((errors / stderr) ** 2)) == pytest.approx(1, abs=0.25)


def test_poor_starts_keep_the_order_of_the_terms(rng):
    for _ in range(20):
        result = fit(systems.open_loop(rng, 10_000), systems.perturbed(rng, systems.OPEN_BETA, 0.5), **PAPER)
        assert_allclose([term.hz for term in result.model.terms], [term.hz for term in systems.OPEN.terms], rtol=0.03)


def test_beam_from_its_printed_start(rng):
    for _ in range(10):
        result = fit(systems.beam(rng), systems.modes(systems.BEAM_START), **PAPER | {"delay": systems.BEAM.delay})
        assert np.all(np.abs(result.beta - systems.BEAM_BETA) < 5 * result.stderr)


def every_kernel():
    rng = np.random.default_rng(1)
    model = Model([Mode(1.0, 0.1, 1.0), Term(num=[500, 200], den=np.convolve([1, 2, 200], [1, 3])), Gain(0.2)], 0.03)
    u = rng.standard_normal(1027)
    data = Data(u=u, y=model.simulate(u, 0.05) + rng.normal(0, 0.001, 1027), dt=0.05)
    fits = [fit(data, model.terms, delay=0.03, noise=(1, 1), tol=1e-10, band=band) for band in (None, (0.1, 5))]
    closed = fit(
        systems.closed_loop(rng, 2001), systems.CLOSED.terms, controller=systems.CLOSED_CONTROLLER, tol=1e-10, **PAPER
    )
    return np.concatenate([part for result in (*fits, closed) for part in (result.beta, result.stderr)])


def test_portable_path_agrees_with_the_tuned_one():
    environment = os.environ | {"ARIVC_PORTABLE": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-c", "import test_paper; print(*test_paper.every_kernel())"]
    printed = subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout
    assert_allclose(np.array(printed.split(), float), every_kernel(), rtol=1e-5)
