"""The paper's flexible beam, from its deliberately poor start. The record is SIMULATED from the paper's model."""

import matplotlib.pyplot as plt
import numpy as np

import arivc
import monte_carlo
import systems

options = monte_carlo.arguments(__doc__, "beam.png")
data, start = systems.beam(np.random.default_rng(0)), systems.modes(systems.BEAM_START)
result = arivc.fit(data, start)
print(result.summary())

figure, (magnitude, phase) = plt.subplots(2, sharex=True, figsize=(8, 6), layout="constrained")
measured, hz = data.frequency_response(), np.geomspace(0.5, 500, 3000)
curves = [
    (measured.hz, measured.response, ".", "nonparametric"),
    (hz, arivc.Model(start).frequency_response(hz), "k--", "start"),
    (hz, result.model.frequency_response(hz), "-", "fit"),
]
for lines, response, style, label in curves:
    magnitude.semilogx(lines, 20 * np.log10(np.abs(response)), style, label=label)
    phase.semilogx(lines, np.degrees(np.angle(response * 1j)) - 90, style)
magnitude.set(ylabel="magnitude (dB)", xlim=(0.5, 500), ylim=(-80, 40), title="Flexible beam (simulated)")
phase.set(xlabel="Hz", ylabel="phase (degrees)")
magnitude.legend()
monte_carlo.save(figure, options.figure)
