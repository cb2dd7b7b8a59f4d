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
_TAPS_BESIDE, _ANGLES = 4, 64
"""The taps on either side of the delay that correct a band-limited export, and the frequencies they are fitted at."""
_WEIGHT_POWER, _LEAST_WEIGHT = 12, 1e-3
"""A band-limited input has its power well below the Nyquist frequency, where no real filter can have the phase that is
wanted. So the fit's weight falls to a sixtieth at half of it, but stays enough to keep the response bounded above."""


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


def _past_samples(delay: float, dt: float, inputs: int) -> tuple[float, int]:
    """The delay in samples, and rounded up."""
    samples = delay / dt
    samples = round(samples) if abs(samples - round(samples)) < _WHOLE_SAMPLE else samples
    if (past := math.ceil(samples)) * inputs > _MOST_STATES:
        raise ModelError(f"a delay of {past} samples needs more than {_MOST_STATES} states; use a longer dt, or pade=0")
    return samples, past


def _delay_line(inputs: int, lags: Sequence[int]) -> System:
    """Its outputs are the inputs at each of the `lags`, in samples."""
    size = max(lags) * inputs
    taps = np.vstack([np.eye(inputs, inputs + size, lag * inputs) for lag in lags])
    return np.eye(size, k=-inputs), np.eye(size, inputs), taps[:, inputs:], taps[:, :inputs]


def _expm(matrix: Array) -> Array:
    found: Array = extra("scipy.linalg", "export", "discretising").expm(matrix)
    return found


def _held(system: System, dt: float, delay: float) -> System:
    """The exact equivalent under a zero-order hold, with past inputs as further states."""
    (a, b, c, d), (size, inputs) = system, system[1].shape
    samples, past = _past_samples(delay, dt, inputs)

    def held(time: float) -> tuple[Array, Array]:
        step = _expm(np.block([[a, b], [np.zeros((inputs, size + inputs))]]) * time)
        return step[:size, :size], step[:size, size:]

    # With the delay rounded up the output lags too much, and is read that much later within the step.
    ahead, pushed = held((past - samples) * dt)
    return _after((*held(dt), c @ ahead, c @ pushed + d), _delay_line(inputs, [past]))


def _bandlimited(system: System, dt: float, delay: float) -> System:
    """A discrete system with the same frequency response, as nearly as a causal one can have it.

    Sampling the impulse response keeps every pole and its residue. What is left is smooth, and a few taps fit it.
    """
    (a, b, c, d), (size, inputs) = system, system[1].shape
    samples, past = _past_samples(delay, dt, inputs)
    step, late = _expm(a * dt), c @ _expm(a * (past - samples) * dt) * dt
    lags = np.arange(max(past - _TAPS_BESIDE, 0), past + _TAPS_BESIDE + 1)
    angles = np.pi * (np.arange(_ANGLES) + 0.5) / _ANGLES
    z, s = np.exp(1j * angles)[:, None, None], 1j * angles[:, None, None] / dt
    wanted = (c @ np.linalg.solve(s * np.eye(size) - a, b[None]) + d) * np.exp(-s * delay)
    sampled = late @ np.linalg.solve(z * np.eye(size) - step, (step @ b)[None]) * z**-past
    weights = np.maximum(np.cos(angles / 2) ** _WEIGHT_POWER, _LEAST_WEIGHT)[:, None]
    rows, rest = weights * z[:, 0] ** -lags, weights * (wanted - sampled).reshape(_ANGLES, -1)
    taps = np.linalg.lstsq(np.vstack([rows.real, rows.imag]), np.vstack([rest.real, rest.imag]), rcond=None)[0]
    driven = np.kron(lags == past, step @ b).astype(float)
    return _after((step, driven, late, np.hstack(list(taps.reshape(-1, *d.shape)))), _delay_line(inputs, lags.tolist()))


def matrices(system: System, delay: float, hold: str, dt: float | None, pade: int | None) -> System:
    """(A, B, C, D) of `system` behind `delay`, discrete under `hold` if `dt` is given."""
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
    return system if dt is None else (_held if hold == "zoh" else _bandlimited)(system, dt, delay)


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
