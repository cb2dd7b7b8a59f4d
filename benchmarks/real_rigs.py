"""`fit(data)` on weakly nonlinear rigs, beside their linear twins.

python benchmarks/real_rigs.py [RIGS [FAULT ...]]

For each fault and input it prints the share with the right modes, the share whose fault is named, the share of twins
that get such a finding falsely, and the median and the largest time over the twin's. Each rig is then tested again with
other random numbers: "agree" is the share of frequencies and dampings that differ by less than 1.96 standard errors.
"""

import sys

import numpy as np

from common import alarmed, timed_fit
from distorting import FAULTS, INPUTS, Rigs, has_the_modes


def agreements(first, second):
    for a, b in zip(first.modes, second.modes, strict=True):
        yield abs(a.hz - b.hz) < 1.96 * np.hypot(a.hz_error, b.hz_error)
        yield abs(a.damping - b.damping) < 1.96 * np.hypot(a.damping_error, b.damping_error)


count = int(sys.argv[1]) if len(sys.argv) > 1 else 20
print(f"{'':24} right  named  false  agree  time over the twin's")
for fault in sys.argv[2:] or FAULTS:
    for number, excitation in enumerate(INPUTS):
        rng = np.random.default_rng([list(FAULTS).index(fault), number])
        rigs, rows, agree = Rigs.draw(rng, count), [], []
        tests = zip(rigs.records(rng, fault, excitation), rigs.records(rng, fault, excitation), strict=True)
        for rig, ((record, twin), (again, _)) in enumerate(tests):
            (result, seconds), (clean, clean_seconds), (other, _) = map(timed_fit, (record, twin, again))
            right = has_the_modes(result, rigs.true_hz(rig))
            rows.append([right, alarmed(result), alarmed(clean), seconds / clean_seconds])
            if right and has_the_modes(other, rigs.true_hz(rig)):
                agree += agreements(result, other)
        *shares, ratios = np.transpose(rows)
        figures = "".join(f"{100 * np.mean(share):4.0f} % " for share in (*shares, agree))
        print(f"{fault:13}{excitation:10} {figures} {np.median(ratios):.1f}, at most {ratios.max():.1f}", flush=True)
