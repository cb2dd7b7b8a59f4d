"""`fit(data)` meets records that no linear model fits, each beside a linear twin."""

import numpy as np

from benchmarks.board.benchmark import Benchmark
from benchmarks.board.figures import Target, coverage, median, ratio, share
from benchmarks.board.meter import fit, fitting, generator, timed
from benchmarks.records import stubborn
from benchmarks.records.distorting import FAULTS, INPUTS, Rigs, has_the_modes
from benchmarks.records.judging import alarmed

OVER_THE_TWIN = [ratio("time over the twin's", "time", "twin's time"), ratio("at most", "time", "twin's time", np.max)]
NOT_TOO_WIDE = {"friction, multisine": Target(0.05, runs=10)}
"""Two tests also agree under errors that are far too wide. With exact ones, their median distance is 0.67 of them."""


def distorting_rig(case, seed):
    """Even seeds have one mode, and odd ones two. A second test of the rig shows whether the standard errors hold."""
    rng = generator(seed, *case)
    rig = Rigs.draw(rng, 2).only(seed % 2)
    ((record, twin),), ((again, _),) = rig.records(rng, *case), rig.records(rng, *case)
    (result, spent), (clean, twin_spent), second = timed(fitting(record)), timed(fitting(twin)), fit(again)
    right = has_the_modes(result, rig.true_hz(0))
    pairs = zip(result.modes, second.modes, strict=True) if right and has_the_modes(second, rig.true_hz(0)) else ()
    apart = [
        [
            (a.hz - b.hz) / np.hypot(a.hz_error, b.hz_error),
            (a.damping - b.damping) / np.hypot(a.damping_error, b.damping_error),
        ]
        for a, b in pairs
    ]
    seen = {"right modes": right, "fault named": alarmed(result), "false alarms": alarmed(clean), "agree": apart}
    return seen | {"time": spent, "twin's time": twin_spent}


def stubborn_record(make, seed):
    data = make(np.random.default_rng(seed))
    result, spent = timed(fitting(data))
    return {"time": spent, "twin's time": timed(fitting(stubborn.twin(result, data)))[1]}


BENCHMARKS = [
    Benchmark(
        "nonlinear",
        distorting_rig,
        {f"{fault}, {excitation}": (fault, excitation) for fault in FAULTS for excitation in INPUTS},
        [
            share("right modes"),
            share("fault named"),
            share("false alarms", best=0.0),
            coverage("agree", target={"friction, multisine": Target(0.8, runs=10)}),
            median("standard errors apart", lambda seen: np.abs(seen["agree"]), best=None, target=NOT_TOO_WIDE),
            *OVER_THE_TWIN,
        ],
        runs=(4, 40),
        pooled=True,
    ),
    Benchmark(
        "stubborn",
        stubborn_record,
        {
            "a resonance that drifts": stubborn.drifting_resonance,
            "steps under a wandering load": stubborn.wandering_load,
            "noise on the input": stubborn.noisy_input,
            "diffusion on logarithmic times": stubborn.diffusion,
            "an impact on a mode that softens": stubborn.softening_ring,
        },
        OVER_THE_TWIN,
        runs=(3, 10),
    ),
]
