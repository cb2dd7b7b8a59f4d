"""A fit that has a model, as the plain value that its notes, its summary and its file are made from."""

from typing import NamedTuple

from ..._model.model import Model
from ..._model.modes import FittedResonance
from ..._model.naming import named, with_values
from ..._model.term import TermValues
from ..errors import uncertainty
from ..errors.series import is_repeated_lag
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
    # Rounding never moves a delay that is fixed, or past a bound.
    stated = (origin.settings.delay_of(*divmod(path, origin.channels[1])) for path in range(len(report["delays"])))
    pairs = zip(report["delays"], stated, strict=True)
    delays = [min(max(delay, bounds[0]), bounds[1]) if bounds else delay for delay, bounds in pairs]
    if origin.terms is None:
        return _named_model(report["terms"], delays, origin.channels, decided_hold(report))
    terms = [with_values(*pair, origin.channels) for pair in zip(origin.terms, report["terms"], strict=True)]
    return Model._of(terms, delays, origin.channels, decided_hold(report))


def modes_of(report: Report, origin: Origin, model: Model) -> tuple[FittedResonance, ...]:
    """The model's physical modes with their errors."""
    return tuple(
        FittedResonance(**vars(mode), hz_error=errors["hz"], damping_error=errors["damping"])
        for mode, errors in zip(model.modes, uncertainty.mode_errors(model, covariance(report)), strict=True)
        if is_physical(report, mode.term)
        and (origin.terms or (mode.damping < 1 and not is_repeated_lag(model, covariance(report), mode)))
    )


def trials_of(report: Report, origin: Origin, *, leading: bool = False) -> tuple[Trial, ...]:
    """The structures that the search tried. The `leading` ones are the chosen, the runners-up and the close calls."""
    channels, hold = origin.channels, decided_hold(report)
    return tuple(
        Trial(_named_model(terms, delays, channels, hold), score)
        for rank, (terms, delays, score) in enumerate(report["trials"])
        if not leading or rank <= RUNNERS_UP or score < DECISIVE
    )


def _named_model(terms: list[TermValues], delays: list[float], channels: tuple[int, int], hold: str) -> Model:
    return Model._of([named(found, channels) for found in terms], delays, channels, hold)
