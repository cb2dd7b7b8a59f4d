"""Bad input gets an error that names its cause."""

import numpy as np
import pytest

from arivc import (
    Controller,
    Data,
    DataError,
    FrequencyData,
    Gain,
    Integrator,
    Lag,
    Mode,
    Model,
    ModelError,
    RigidBody,
    Term,
    fit,
)
from benchmarks.records import awkward

U, V = np.random.default_rng(0).standard_normal((2, 400))
Y = Model([Lag(0.3, 2.0)]).simulate(U, 0.1) + 0.01 * V
T = np.arange(400) * 0.1
DATA = Data(u=U, y=Y, dt=0.1)
UNEVEN = Data(u=U, y=Y, t=T + 0.01 * np.sin(T))
RESPONSE = FrequencyData(hz=np.arange(21), response=1 / (1 + 1j * np.arange(21)))
TWO = np.column_stack([U, V])


def with_value(values, row, value):
    return np.where(np.arange(len(values)) == row, value, values)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Data(u=U[1:], y=Y, dt=1), "399 samples and y has 400"),
        (lambda: Data(u=U, y=with_value(Y, 7, np.inf), dt=1), "y is inf at row 7"),
        (lambda: Data(u=with_value(U, 9, np.nan), y=Y, dt=1), "u is nan at row 9"),
        (lambda: Data(u=U * 1j, y=Y, dt=1), "complex"),
        (lambda: Data(u=["1"] * 400, y=Y, dt=1), "text"),
        (lambda: Data(u=[], y=[], dt=1), "empty"),
        (lambda: Data(u=U[None], y=Y[None], dt=1), "transposed"),
        (lambda: Data(u=U, y=Y), "sample time is missing"),
        (lambda: Data(u=U, y=Y, dt=0), "positive"),
        (lambda: Data(u=U, y=Y, dt=np.nan), "finite"),
        (lambda: Data(u=U, y=Y, dt=1, t=T), "both"),
        (lambda: Data(u=U, y=Y, t=with_value(T, 5, 0)), "backwards at row 5"),
        (lambda: Data(u=U, y=Y, dt=1, hold="linear"), "'foh'"),
        (lambda: Data(u=U, y=Y, dt=1, period=500), "period is 500"),
        (lambda: DATA[::2], "alias"),
        (lambda: fit((U, Y)), "not a record"),
        (lambda: fit(Data(u=0 * U, y=Y, dt=1), [Lag()]), "excites nothing"),
        (lambda: fit(Data(u=1 + 0 * U, y=Y, dt=1), [Lag()], initial="estimate"), "constant, which excites too little"),
        (lambda: fit(Data(u=np.sin(T), y=Y, dt=1), [Mode(), Mode()]), "excites too little"),
        (lambda: fit(Data(u=U, y=1 + 0 * Y, dt=1)), "output 0 is constant"),
        (lambda: fit(Data(u=U, y=np.nan * Y, dt=1)), "0 samples that are not NaN"),
        (lambda: fit(DATA[:10], [Mode()] * 6), "6 terms have 18 parameters.*10 samples"),
        (lambda: fit(RESPONSE, [Mode()] * 20), "20 terms have 60 parameters.*21 frequency lines"),
        (lambda: fit(DATA, [Lag()], controller=Controller.pid(1)), "neither r nor d"),
        (lambda: fit(Data(u=U, y=Y, r=0 * U, dt=1), [Lag()]), "nothing excites the loop"),
        (lambda: fit(DATA, [Lag()], band=(20, 30)), "band holds none"),
        (lambda: fit(UNEVEN, [Lag()], band=(1, 2)), "band needs evenly spaced"),
        (lambda: fit(Data(u=np.column_stack([U, 2 * U + 1]), y=Y, dt=1)), "input 1 is a copy"),
        (lambda: fit([DATA, Data(u=TWO, y=Y, dt=1)]), "channels differ"),
        (
            lambda: fit([Data(u=TWO, y=Y, dt=1, names={"u": names}) for names in (["a", "b"], ["b", "a"])]),
            "channels differ",
        ),
        (lambda: fit(Data(u=U * 1e-200, y=Y * 1e200, dt=1), [Lag()]), "double precision"),
        (lambda: fit(DATA, [Lag()]).validate(Data(u=TWO, y=Y, dt=1)), "2 inputs"),
        (lambda: FrequencyData(hz=T, response=TWO.T), "transposed"),
        (lambda: FrequencyData(hz=T, response=Y, variance=0 * T), "variance is not positive"),
    ],
)
def test_data_errors(call, message):
    with pytest.raises(DataError, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Term(poles=1, zeros=2), "improper"),
        (lambda: Term(num=[1, 2, 3], den=[1, 1]), "improper"),
        (lambda: Term(poles=10**6), "limit is 24"),
        (lambda: Mode(hz=-1), "positive frequency"),
        (lambda: Mode(fixed=("hz",)), "fixed but has no value"),
        (lambda: Mode(1, fixed=("freq",)), "no value 'freq'"),
        (lambda: Lag(1, bounds={"tau": (2, 3)}), "outside its bounds"),
        (lambda: Model([Mode(hz=1)]), "lacks values"),
        (lambda: Controller([1, 2, 3], [1, 1]), "improper"),
        (lambda: fit(DATA, [Mode]), r"Mode\(\) with its brackets"),
        (lambda: fit(DATA, []), "empty"),
        (lambda: fit(DATA, [Lag()] * 500), "limit is 400"),
        (lambda: fit(DATA, [Gain(), Gain()]), "cannot be told apart"),
        (lambda: fit(DATA, [RigidBody(), Lag(), RigidBody()]), "terms 1 and 3 cannot be told apart"),
        (lambda: fit(DATA, [Integrator(), Term(poles=1, zeros=1, integrators=1)]), "cannot be told apart"),
        (lambda: fit(DATA, [Term(poles=1, zeros=1), Term(poles=2, zeros=2)]), "both are biproper"),
        (lambda: fit(DATA, [Lag(1.0, fixed="tau")] * 2), "same poles"),
        (lambda: fit(DATA, [Lag(-1.0, fixed="tau")]), "stable=False"),
        (lambda: fit(DATA, [Mode(hz=1e40)]), "decades outside"),
        (lambda: fit(DATA, [Lag()], method="plain"), "start values"),
        (lambda: fit(DATA, [Lag()], order=2), "both terms and order"),
        (lambda: fit(DATA, delay=100), "in seconds, not in samples"),
        (lambda: fit(DATA, noise="pink"), "'white'"),
        (lambda: fit(DATA, offset="no"), "True or False"),
        (lambda: fit(DATA, tol=0), "tol"),
        (lambda: fit(RESPONSE, controller=Controller.pid(1)), "controller has no use"),
        (lambda: fit(Data(u=U, y=Y, r=V, dt=0.1), controller=Controller([1], [1], dt=0.2)), "sample time"),
    ],
)
def test_model_errors(call, message):
    with pytest.raises(ModelError, match=message):
        call()


@pytest.mark.parametrize("call", awkward.CALLS, ids=lambda call: call.__name__)
def test_awkward_calls_end_in_a_result_or_a_clear_error(call, tmp_path):
    """The scoreboard's `stress` makes thousands."""
    seeds = range(30 if call is awkward.random_fit else 150)
    assert {awkward.outcome(call, seed, tmp_path) for seed in seeds} == {"done", "refused"}
