"""Fits of one noisy frequency response: arivc beside scikit-rf's vector fitting and sdypy-EMA, on one thread.

python benchmarks/frequency_response.py
"""

import numpy as np

import arivc
import common
import peers

HZ, RUNS = np.arange(1, 2001) * 0.25, 10
TRUTH = arivc.Model(
    [
        arivc.Mode(hz, damping, gain)
        for hz, damping, gain in [
            (40, 0.02, 1),
            (110, 0.01, -0.3),
            (230, 0.015, 0.1),
            (260, 0.005, 0.02),
            (410, 0.01, 0.03),
        ]
    ]
)
CLEAN = TRUTH.frequency_response(HZ)
METHODS = {
    "arivc, nothing given": lambda noisy: (
        arivc.fit(arivc.FrequencyData(hz=HZ, response=noisy), threads=1).model.frequency_response
    ),
    "arivc, five modes": lambda noisy: (
        arivc.fit(
            arivc.FrequencyData(hz=HZ, response=noisy), [arivc.Mode()] * 5, delay=0.0, threads=1
        ).model.frequency_response
    ),
    "vector fitting, five pairs": lambda noisy: peers.vector_fit(HZ, noisy, 5),
    "sdypy-EMA, given the frequencies": lambda noisy: peers.ema(HZ, noisy, [term.hz for term in TRUTH.terms]),
}

print(f"{'method':<34}{'noise':>8}{'error %':>10}{'ms':>9}   (medians of {RUNS} responses of {len(HZ)} lines)")
for share in (0.01, 0.1):
    found = {name: [] for name in METHODS}
    for seed in range(RUNS):
        noise = np.random.default_rng(seed).standard_normal((len(HZ), 2)) @ [1, 1j] / 2**0.5
        noisy = CLEAN + share * np.sqrt(np.mean(np.abs(CLEAN) ** 2)) * noise
        timings = common.timed(
            *(lambda method=method, noisy=noisy: method(noisy) for method in METHODS.values()), seconds=0
        )
        for name, (seconds, response) in zip(METHODS, timings, strict=True):
            found[name].append((100 * common.response_error(response(HZ), CLEAN), 1e3 * seconds))
    for name, rows in found.items():
        error, milliseconds = np.median(rows, axis=0)
        print(f"{name:<34}{share:8.0%}{error:10.3f}{milliseconds:9.1f}")
