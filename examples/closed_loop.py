"""The paper's closed-loop study: two modes under a PID controller, additive against SRIVC and CLSRIVC."""

import matplotlib.pyplot as plt
import numpy as np

import arivc
import monte_carlo
import systems

options = monte_carlo.arguments(__doc__, "closed_loop.png")
sizes = np.geomspace(*((2000, 20_000, 4) if options.quick else (500, 123_036, 50))).astype(int)
plain = {"method": "plain", "tol": 1e-7, "max_iter": 100}
loop = plain | {"controller": systems.CLOSED_CONTROLLER}
estimators = {
    "SRIVC": lambda data, start: arivc.fit(
        arivc.Data(u=data.u, y=data.y, dt=data.dt), systems.unfactored(start), **plain
    ),
    "CLSRIVC": lambda data, start: arivc.fit(data, systems.unfactored(start), **loop),
    "additive": lambda data, start: arivc.fit(data, start, **loop),
}
errors = monte_carlo.mean_square_errors(systems.closed_loop, systems.CLOSED_BETA, estimators, sizes, options.runs)

figure, panels = plt.subplots(2, 3, figsize=(12, 6), layout="constrained")
labels = [f"{name} of mode {mode}" for mode in (1, 2) for name in ("a1", "a2", "b0")]
monte_carlo.draw(panels.ravel(), sizes, errors, dict(enumerate(labels)))
monte_carlo.save(figure, options.figure)
