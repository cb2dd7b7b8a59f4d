"""A model beside a record."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._arrays import TINY, Array, frozen, squeezed
from .._core import SUSPICIOUS
from .._data.record import Data
from .._data.response import FrequencyData
from .._errors import DataError
from .._immutable import Immutable
from .._options import Settings
from .contents.origin import Origin
from .contents.report import Comparison
from .text.faults import of_signals
from .text.finding import Finding

_MOST_LAGS = 50
"""Enough to show a pattern, and few enough that chance puts about one point outside a 99 % band."""
_SAMPLES_FOR_A_LAG = 4
"""Beyond a quarter of the record, too few samples overlap for a correlation."""
_UNUSED_LINE = 1e-9
"""A frequency at which the residual has less than this share of its peak holds only rounding: the fit left it out."""


class Validation(Immutable):
    """What `Result.validate` returns. Signals are NaN where a sample is missing, left out or before the delay."""

    data: Data | FrequencyData
    """The record that was compared."""
    _found: Comparison

    def __init__(self, data: Data | FrequencyData, found: Comparison) -> None:
        self.__dict__.update(data=data, _found=found)

    @property
    def fit_percent(self) -> float:
        """100 (1 − ‖y − ŷ‖ / ‖y − ȳ‖) of the simulation, within the fit's band; the mean over the outputs."""
        return float(np.mean(self._found["fit"]))

    @property
    def fit_by_output(self) -> Array:
        """The same for each output."""
        return np.array(self._found["fit"])

    @property
    def white(self) -> bool:
        """Whether the residual, through the fit's prefilter, passes for white noise."""
        return self._found["tests"][0] < SUSPICIOUS

    @property
    def uncorrelated(self) -> bool:
        """Whether the residual passes for independent of the input, or in closed loop of r and d."""
        return self._found["tests"][1] < SUSPICIOUS

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        """The faults of this record's own signals, as in `Result.findings`."""
        return tuple(of_signals(self._found.get("faults", ()), Origin.of([self.data], None, Settings())))

    def _record(self) -> Data:
        if not isinstance(self.data, Data):
            raise DataError(
                "a frequency response has no signals in time; compare it with model.frequency_response(data.hz)"
            )
        return self.data

    def _signal(self, columns: Sequence[Array]) -> Array:
        self._record()
        return frozen(np.column_stack(columns))

    @cached_property
    def measured(self) -> Array:
        """The output as it was repaired; with a band, its part within the band."""
        return squeezed(self._signal(self._found["measured"]))

    @cached_property
    def residual(self) -> Array:
        """Measured minus simulated output."""
        return squeezed(self._signal(self._found["residual"]))

    @property
    def simulated(self) -> Array:
        """The model's output, from the initial state and offset that suit this record."""
        return self.measured - self.residual

    @property
    def lags(self) -> Array:
        """The lags of the correlations, in samples. At a positive one the input came first."""
        most = min(_MOST_LAGS, len(self._record()) // _SAMPLES_FOR_A_LAG)
        return np.arange(-most, most + 1.0)

    def _correlation(self, first: Array, second: Array) -> Array:
        """As (lags, channels of the first, channels of the second)."""
        a, b = _normalised(first), _normalised(second)
        return np.array(
            [
                a[max(lag, 0) : len(a) + min(lag, 0)].T @ b[max(-lag, 0) : len(b) - max(lag, 0)]
                for lag in self.lags.astype(int)
            ]
        )

    @cached_property
    def autocorrelation(self) -> Array:
        """Of the prefiltered residual, as (lags, outputs).

        White noise stays within ±1.96 / √samples. With a band or a period the residual holds only the fitted
        frequencies, which correlates its neighbours; `white_reference` says by how much.
        """
        columns = self._signal(self._found["innovation"]).T[:, :, None]
        return frozen(np.column_stack([self._correlation(column, column)[:, 0, 0] for column in columns]))

    @property
    def white_reference(self) -> tuple[Array, float]:
        """At `lags`, the autocorrelation of noise that is white on the fitted frequencies; and its standard error."""
        lags = self.lags.astype(int)
        innovation = self._found["innovation"][0]
        innovation = innovation[~np.isnan(innovation)]
        sizes = np.abs(np.fft.rfft(_normalised(innovation)))
        used = sizes >= _UNUSED_LINE * sizes.max()
        expected = np.fft.irfft(used, max(len(innovation), 2))
        return expected[lags % len(expected)] / expected[0], float(2 * used.sum()) ** -0.5

    @cached_property
    def cross_correlation(self) -> Array:
        """Of the prefiltered residual with the input, or with r and d, as (lags, outputs, channels)."""
        return frozen(self._correlation(self._signal(self._found["innovation"]), self._record()._excitation()))

    @cached_property
    def frequency_response(self) -> FrequencyData:
        """The nonparametric response of the record as it was repaired, with its coherence."""
        return self.repaired.frequency_response() if isinstance(self.data, Data) else self.data

    @cached_property
    def repaired(self) -> Data:
        """The record as the model saw it: the input that reached the plant, and the output without its faults."""
        record, found = self._record(), self._found
        changed = {
            key: np.column_stack(columns)
            for key, columns in (("u", found.get("inputs")), ("y", found.get("outputs")))
            if columns
        }
        return record._with(record._signals | changed, record._stamps, record.period) if changed else record

    def __repr__(self) -> str:
        return f"<Validation: fit {self.fit_percent:.2f} %, white={self.white}, uncorrelated={self.uncorrelated}>"


def _normalised(values: Array) -> Array:
    centred = np.nan_to_num(values - np.nanmean(values, axis=0))
    centred = centred / np.maximum(np.abs(centred).max(axis=0), TINY)
    result: Array = centred / np.maximum(np.linalg.norm(centred, axis=0), TINY)
    return result
