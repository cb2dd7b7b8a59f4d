"""A model as a product: its static gain, its time constants in series, and its antiresonances."""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, ComplexArray
from ..._model.model import Model
from ..._model.modes import Resonance, roots
from . import uncertainty
from .beta import layout
from .covariance import Covariance

_NO_PEAK = math.sqrt(0.5)
"""With more damping than this a pair of poles makes no peak, and a pair of zeros no dip."""
_CHANCE = 3
"""What lies within so many standard errors of zero may be zero."""
_SPLIT_BY_ROUNDING = 0.02
"""Rounding splits an eightfold root by about this share, and those of lower multiplicity by less."""


class TimeConstant(NamedTuple):
    """That of so many lags in a row, which the data do not tell apart: their mean."""

    seconds: float
    error: float
    lags: int = 1


class Antiresonance(NamedTuple):
    """A pair of zeros of one path."""

    hz: float
    hz_error: float
    damping: float
    damping_error: float


class Series(NamedTuple):
    """gain × Π (lead p + 1) / Π (lag p + 1). The gain is None with integrators."""

    gain: tuple[float, float] | None
    lags: list[TimeConstant]
    leads: list[TimeConstant]


def _clusters(a: Array, cov: Array) -> list[ComplexArray]:
    """The roots of `a`, in groups that may be one repeated root. `cov` is that of a₁ … aₙ."""
    found, degree = roots(a), len(a) - 1
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        slopes = found[:, None] ** np.arange(1, degree + 1) / np.polyval(np.polyder(a / a[-1]), found)[:, None]
        errors = np.nan_to_num(np.sqrt(np.abs(np.einsum("ij,jk,ik->i", slopes, cov, slopes.conj()))))
    # An error ε in the coefficients spreads an n-fold root over a circle of radius ε^(1/n), on which each root has the
    # first-order error radius / n. This is then the distance between neighbours.
    reach = _CHANCE * degree * math.sin(math.pi / max(degree, 2)) * errors + _SPLIT_BY_ROUNDING / 2 * np.abs(found)
    damped = np.abs(found.real) > _NO_PEAK * np.abs(found)
    linked = (np.abs(found[:, None] - found) < reach[:, None] + reach) & damped[:, None] & damped | np.eye(
        degree, dtype=bool
    )
    for _ in range(degree):
        linked = linked @ linked
    return [found[row] for row in np.unique(linked, axis=0)]


def _term_clusters(model: Model, cov: Covariance, term: int) -> list[ComplexArray]:
    return _clusters(np.trim_zeros(model._parts[term][1], "b"), cov.of(layout(model)[term].a))


def is_repeated_lag(model: Model, cov: Covariance, mode: Resonance) -> bool:
    """Whether a pair of poles is real but for chance."""
    if mode.damping < _NO_PEAK:
        return False
    nearest = min(_term_clusters(model, cov, mode.term), key=lambda own: np.abs(own - mode.pole).min())
    return bool(nearest.imag.min() <= 0 <= nearest.imag.max())


def _mean_time_constant(own: ComplexArray, others: ComplexArray, cov: Array) -> TimeConstant:
    """Each root by itself has a huge error, but the factor that they make together has not: A = factor × rest."""
    rate = float(np.abs(own).mean())
    factor, rest = (np.atleast_1d(np.poly(rate / part).real) for part in (own, others))
    # δA = δfactor × rest + factor × δrest, by rising powers of p / rate from the first on.
    size = len(cov)
    columns = [
        np.pad(other, (shift, size - shift - len(other)))
        for part, other in ((own, rest), (others, factor))
        for shift in range(len(part))
    ]
    slopes = np.linalg.pinv(np.column_stack(columns))[0] * rate ** np.arange(size)
    return TimeConstant(factor[1] / rate / len(own), uncertainty.deviation(slopes, cov) / len(own), len(own))


def _lags(model: Model, cov: Covariance) -> list[TimeConstant] | None:
    """From the longest to the shortest. None if the model has a mode."""
    found = []
    for term, places in enumerate(layout(model)):
        clusters = _term_clusters(model, cov, term) if len(places.a) else []
        if any(own.imag.min() > _SPLIT_BY_ROUNDING * np.abs(own).min() for own in clusters):
            return None
        for index, own in enumerate(clusters):
            others = np.concatenate([own[:0], *clusters[:index], *clusters[index + 1 :]])
            found.append(_mean_time_constant(own, others, cov.of(places.a)))
    return sorted(found, key=lambda lag: -abs(lag.seconds))


def series(model: Model, cov: Covariance) -> Series | None:
    """That of a model with one channel, some lags and no modes; else None."""
    if (model.outputs, model.inputs) != (1, 1) or any(abs(mode.damping) < _NO_PEAK for mode in model.modes):
        return None
    if not (lags := _lags(model, cov)):
        return None
    real = model.zeros[(model.zeros.imag == 0) & (model.zeros != 0)]
    errors = uncertainty.zero_errors(model, cov, real, (0, 0))[0]
    leads = [TimeConstant(-1 / zero, error / abs(zero)) for zero, error in zip(real.real, errors, strict=True)]
    gain = None
    if model.poles.all():
        error = uncertainty.response_error(model, cov, np.zeros(1), [0], [0]).item()
        gain = float(model.frequency_response([0.0])[0].real), error
    return Series(gain, lags, [lead for lead in leads if abs(lead.seconds) > _CHANCE * lead.error])


def antiresonances(
    model: Model, cov: Covariance, channel: tuple[int, int], band: tuple[float, float]
) -> list[Antiresonance]:
    """The dips of one path within a band, by rising frequency."""
    zeros = model._part(*([index] for index in channel)).zeros
    zeros = zeros[
        (zeros.imag > _NO_PEAK * np.abs(zeros)) & (band[0] <= (hz := np.abs(zeros) / math.tau)) & (hz <= band[1])
    ]
    rows = zip(zeros, *uncertainty.zero_errors(model, cov, zeros, channel), strict=True)
    return [
        Antiresonance(abs(z) / math.tau, abs(z) / math.tau * size, -z.real / abs(z), z.imag / abs(z) * angle)
        for z, size, angle in rows
        if size < 1 / _CHANCE
    ]
