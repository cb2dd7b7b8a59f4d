"""The paper's open-loop study: four modes under coloured noise, additive against unfactored SRIVC."""

import matplotlib.pyplot as plt
import numpy as np

import arivc
import monte_carlo
import systems

options = monte_carlo.arguments(__doc__, "open_loop.png")
sizes = np.geomspace(2000, *((20_000, 4) if options.quick else (100_000, 30))).astype(int)
plain = {"method": "plain", "tol": 1e-10, "max_iter": 100}
estimators = {
    "SRIVC": lambda data, start: arivc.fit(data, systems.unfactored(start), **plain),
    "additive": lambda data, start: arivc.fit(data, start, **plain),
}
errors = monte_carlo.mean_square_errors(systems.open_loop, systems.OPEN_BETA, estimators, sizes, options.runs)

figure, panels = plt.subplot_mosaic("mab;pcd", figsize=(12, 6), layout="constrained")
omega = np.geomspace(0.1, 50, 1000)
response = systems.OPEN.frequency_response(omega / (2 * np.pi))
panels["m"].semilogx(omega, 20 * np.log10(np.abs(response)), "k")
panels["m"].set(xlabel="rad/s", ylabel="magnitude (dB)")
panels["p"].semilogx(omega, np.degrees(np.unwrap(np.angle(response))), "k")
panels["p"].set(xlabel="rad/s", ylabel="phase (degrees)")
monte_carlo.draw([panels[key] for key in "abcd"], sizes, errors, {3 * k + 2: f"gain {k + 1}" for k in range(4)})
monte_carlo.save(figure, options.figure)
