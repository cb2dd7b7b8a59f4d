"""Each module holds the benchmarks of one topic, in its list `BENCHMARKS`."""

from benchmarks.topics import (
    blind,
    error_bars,
    faults,
    from_starts,
    measured,
    measured_modes,
    modal,
    modal_speed,
    nonlinear,
    paper,
    reading,
    scaling,
    stated_structure,
    stress,
    tracking,
    without_starts,
)

_ACCURACY = paper, blind, nonlinear, faults, error_bars, stated_structure, tracking, modal, measured, measured_modes
_SPEED = from_starts, without_starts, scaling, reading, modal_speed
BENCHMARKS = [benchmark for topic in (*_ACCURACY, stress, *_SPEED) for benchmark in topic.BENCHMARKS]
