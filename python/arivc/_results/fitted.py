"""A fit that has a model, as the plain value that its notes, its summary and its file are made from."""

import math
from typing import NamedTuple

from .._model.model import Model
from .._model.modes import FittedResonance
from .._model.naming import named, with_values
from .._model.term import TermValues
from . import uncertainty
from .origin import Origin
from .report import Report, covariance, decided_hold, is_physical

RUNNERS_UP = 3
"""The summary shows so many, enough for a smaller and a larger structure; `Result.trials` has all."""
DECISIVE = 10.0
"""A lead in the Bayesian criterion that counts as very strong evidence (Kass and Raftery, 1995)."""


class Trial(NamedTuple):
    """A structure that the search tried, and its score above the chosen one's. Lower is better."""

    model: Model
    score: float


class Decision(NamedTuple):
    """One hypothesis that was fitted to the whole data."""

    rule: str
    """The rule that proposed it."""
    tried: str
    """What it assumed."""
    score: float | None
    """Its score above that of the best one so far; lower is better. None where there was nothing to compare."""
    kept: bool
    """Whether it took that one's place."""


class Fitted(NamedTuple):
    """The models count, and not the report's values for them, which a saved result lacks."""

    report: Report
    origin: Origin
    model: Model
    modes: tuple[FittedResonance, ...]
    trials: tuple[Trial, ...]  # all for the file; the notes and the summary need only the leading ones


def model_of(report: Report, origin: Origin) -> Model:
    """The fitted model. Terms that were given keep their order."""
    low, high = origin.settings.delay or (-math.inf, math.inf)
    delay = min(max(report["delay"], low), high)
    if origin.terms is None:
        return _named_model(report["terms"], delay, origin.channels, decided_hold(report))
    pairs = zip(origin.terms, report["terms"], strict=True)
    return Model([with_values(term, found, origin.channels) for term, found in pairs], delay, hold=decided_hold(report))


def modes_of(report: Report, origin: Origin, model: Model) -> tuple[FittedResonance, ...]:
    """The model's physical modes with their errors."""
    return tuple(
        FittedResonance(**vars(mode), hz_error=errors["hz"], damping_error=errors["damping"])
        for mode, errors in zip(model.modes, uncertainty.mode_errors(model, covariance(report)), strict=True)
        if is_physical(report, mode.term) and (mode.damping < 1 or origin.terms)
    )


def trials_of(report: Report, origin: Origin, *, leading: bool = False) -> tuple[Trial, ...]:
    """The structures that the search tried. The `leading` ones are the chosen, the runners-up and the close calls."""
    channels, hold = origin.channels, decided_hold(report)
    return tuple(
        Trial(_named_model(terms, delay, channels, hold), score)
        for rank, (terms, delay, score) in enumerate(report["trials"])
        if not leading or rank <= RUNNERS_UP or score < DECISIVE
    )


def _named_model(terms: list[TermValues], delay: float, channels: tuple[int, int], hold: str) -> Model:
    return Model._of([named(found, channels) for found in terms], delay, channels, hold)
