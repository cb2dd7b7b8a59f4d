"""A model as the systems of other tools. The delay is carried over exactly, or its loss must be asked for."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Array, ComplexArray, number, whole
from .._errors import ModelError
from .._extras import extra
from .._files import AnyPath, replacing
from .modes import Resonance
from .realisation import System, realise
from .term import AnyTerm

_MOST_STATES = 4000
"""For past inputs. A is dense, and has 128 MB at this size."""
_MOST_PADE = 12
"""The coefficients of a higher order span too many decades for double precision."""
_WHOLE_SAMPLE = 1e-9
"""A delay this close to a whole number of samples misses it only by rounding, and needs no further state."""


def _after(system: System, front: System) -> System:
    """`system` driven by the output of `front`."""
    (a, b, c, d), (e, f, g, h) = system, front
    return np.block([[a, b @ g], [np.zeros((len(e), len(a))), e]]), np.vstack([b @ h, f]), np.hstack([c, d @ g]), d @ h


def _pade(delay: float, order: int, inputs: int) -> System:
    den = np.array([math.comb(order, k) / math.perm(2 * order, k) * delay**k for k in range(order, -1, -1)])
    a, b, c, d = (
        np.kron(np.eye(inputs), part).astype(float)
        for part in realise([((den * (-1.0) ** np.arange(order, -1, -1))[None, None], den)], (1, 1))
    )
    return a, b, c, d


def _discrete(system: System, dt: float, delay: float) -> System:
    """The exact equivalent under a zero-order hold, with past inputs as further states."""
    (a, b, c, d), samples = system, delay / dt
    samples = round(samples) if abs(samples - round(samples)) < _WHOLE_SAMPLE else samples
    (size, inputs), past = b.shape, math.ceil(samples)
    if past * inputs > _MOST_STATES:
        raise ModelError(f"a delay of {past} samples needs more than {_MOST_STATES} states; use a longer dt, or pade=0")
    expm = extra("scipy.linalg", "export", "discretising").expm

    def held(time: float) -> tuple[Array, Array]:
        step = expm(np.block([[a, b], [np.zeros((inputs, size + inputs))]]) * time)
        return step[:size, :size], step[:size, size:]

    # With the delay rounded up the output lags too much, and is read that much later within the step.
    ahead, pushed = held((past - samples) * dt)
    delayed = (*held(dt), c @ ahead, c @ pushed + d)
    if not past:
        return delayed
    line = (
        np.eye(past * inputs, k=-inputs),
        np.eye(past * inputs, inputs),
        np.eye(inputs, past * inputs, (past - 1) * inputs),
    )
    return _after(delayed, (*line, np.zeros((inputs, inputs))))


def matrices(system: System, delay: float, dt: float | None, pade: int | None) -> System:
    """(A, B, C, D) of `system` behind `delay`, discrete if `dt` is given."""
    inputs = system[1].shape[1]
    if dt is not None and not number("dt", dt, ModelError) > 0:
        raise ModelError(f"dt is {dt}; give a positive sample time, or None for a continuous system")
    if pade is not None:
        if (order := whole("pade", pade, 0, ModelError)) > _MOST_PADE:
            raise ModelError(f"pade is {pade}; give an order of at most {_MOST_PADE}, or dt for the exact delay")
        system, delay = (
            _after(system, _pade(delay, order, inputs)) if order and delay > 0 else system,
            min(delay, 0) * bool(order),
        )
    if delay < 0:
        raise ModelError(
            f"the delay is negative ({delay:.3g} s), which no causal system has; refit with the right "
            "hold, or drop it with pade=0"
        )
    if dt is None and delay:
        raise ModelError(
            f"a continuous state-space system cannot hold the delay of {delay:.3g} s; give dt for a discrete one that "
            "has it exactly, pade=n for an approximation, or pade=0 to leave it out"
        )
    return system if dt is None else _discrete(system, dt, delay)


def write_mat(
    path: AnyPath,
    system: System,
    delay: float,
    terms: Sequence[AnyTerm],
    poles: ComplexArray,
    modes: Sequence[Resonance],
) -> None:
    """Variables from which MATLAB makes `ss(A, B, C, D, 'InputDelay', delay)`."""
    cells = np.empty((2, len(terms)), object)
    for index, term in enumerate(terms):
        cells[:, index][0], cells[:, index][1] = term.num, term.den
    content: dict[str, Any] = dict(zip("ABCD", system, strict=True))
    content |= {"delay": delay, "num": cells[0], "den": cells[1], "poles": poles}
    content |= {name: np.array([getattr(mode, name) for mode in modes]) for name in ("hz", "damping", "shape")}
    library = extra("scipy.io", "export", "writing a MATLAB file")
    with replacing(path) as file:
        library.savemat(file, content)
