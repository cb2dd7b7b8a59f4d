"""A minimal state-space realisation, built term by term and never through one large polynomial."""

from collections.abc import Sequence

import numpy as np

from .._arrays import Array

System = tuple[Array, Array, Array, Array]
_RANK = 1e-11
"""A direction this small beside a term's largest is rounding."""


def _companion(num: Array, den: Array) -> tuple[System, float]:
    """One scaled companion block for each input, and the rate that time is scaled by."""
    (outputs, inputs, _), order = num.shape, len(den) - 1
    a = np.trim_zeros(den, "b")
    rate = abs(a[-1] / a[0]) ** (1 / (len(a) - 1)) if len(a) > 1 else 1.0
    powers = rate ** -np.arange(order + 1.0) / den[0]
    monic, top = (
        den * powers,
        np.concatenate([np.zeros((outputs, inputs, order + 1 - num.shape[2])), num], axis=2) * powers,
    )
    block = np.eye(order, k=-1)
    block[:1] = -monic[1:]
    c = (top[:, :, 1:] - top[:, :, :1] * monic[1:]).reshape(outputs, inputs * order)
    a, b = (np.kron(np.eye(inputs), part).astype(float) for part in (block, np.eye(order, 1)))
    return (a, b, c, top[:, :, 0]), rate


def _observable(system: System, order: int) -> System:
    """The part of a controllable system that its outputs see, whatever the units of the channels."""
    a, b, c, d = system
    outputs, inputs = d.shape
    sizes = np.abs(c).reshape(outputs, inputs, order).max(axis=2)
    by_output = np.where(sizes.max(axis=1) > 0, sizes.max(axis=1), 1.0)[:, None]
    by_input = np.repeat(np.where(sizes.max(axis=0) > 0, (sizes / by_output).max(axis=0), 1.0), order)
    b, c = b * by_input[:, None], c / by_input
    rows = [c / by_output]
    while len(rows) < order:
        rows.append(rows[-1] @ a)
    _, values, directions = np.linalg.svd(np.vstack(rows), full_matrices=False)
    kept = directions[values > _RANK * values[0]]
    return (a, b, c, d) if len(kept) == len(a) else (kept @ a @ kept.T, kept @ b, c @ kept.T, d)


def realise(terms: Sequence[tuple[Array, Array]], channels: tuple[int, int]) -> System:
    """(A, B, C, D) with a diagonal block for each (num, den). Its poles stand once for each rank of its residue."""
    blocks, direct = [], np.zeros(channels)
    for num, den in terms:
        # With one output the transposed system needs the poles only once.
        flipped = channels[0] < channels[1]
        system, rate = _companion(num.transpose(1, 0, 2) if flipped else num, den)
        a, b, c, d = _observable(system, len(den) - 1) if min(channels) > 1 and len(den) > 1 else system
        a, b, c, d = (a.T, c.T, b.T, d.T) if flipped else (a, b, c, d)
        blocks.append((rate * a, rate * b, c))
        direct = direct + d
    size = sum(len(a) for a, _, _ in blocks)
    result, first = (np.zeros((size, size)), np.zeros((size, channels[1])), np.zeros((channels[0], size)), direct), 0
    for a, b, c in blocks:
        span = slice(first, first + len(a))
        result[0][span, span], result[1][span], result[2][:, span], first = a, b, c, span.stop
    return result
