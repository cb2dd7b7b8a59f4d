"""The speed benchmarks share these records. One for a fit from starts comes with its terms and its loop's options."""

import numpy as np

import arivc
import systems

STATED = systems.AS_IN_THE_PAPER | {"repair": False}
"""With these options, a fit has nothing to decide."""
HZ = np.linspace(0.02, 2.5, 500)
"""The response of the paper's examples is judged on these lines, which span their modes."""
DT = 1e-3
TWO = arivc.Model([arivc.Mode(14, 0.02, 1.0), arivc.Mode(90, 0.015, -0.3)])
FIVE = arivc.Model(
    list(map(arivc.Mode, [40, 110, 230, 260, 410], [0.02, 0.01, 0.015, 0.005, 0.01], [1, -0.3, 0.1, 0.02, 0.03]))
)


def transform(data):
    """This rival is a yardstick that any machine has: one Fourier transform of the input and of the output."""
    return {"FFT": lambda: (np.fft.rfft(data.u), np.fft.rfft(data.y))}


def open_loop(rng, samples):
    return systems.open_loop(rng, samples), systems.perturbed(rng, systems.OPEN_BETA, 0.05), {}


def closed_loop(rng, samples):
    data, start = systems.closed_loop(rng, samples), systems.perturbed(rng, systems.CLOSED_BETA, 0.05)
    return data, start, {"controller": systems.CLOSED_CONTROLLER}


def very_uneven(rng, samples):
    """The paper's open loop is sampled at random times, so that its steps are exponentially distributed."""
    t, u = np.cumsum(rng.exponential(systems.DT, samples)), rng.standard_normal(samples)
    data = arivc.Data(u=u, y=noisy(rng, systems.OPEN.simulate(u, t=t)), t=t)
    return data, systems.perturbed(rng, systems.OPEN_BETA, 0.05), {}


def comb(count):
    """The modes are evenly spaced up to 0.4 times a sample rate of one."""
    return [arivc.Mode(hz, 0.01, 1.0) for hz in np.linspace(0.02, 0.4, count)]


def many_modes(rng, samples):
    """The 32 starts are off by up to half a half-width in frequency, and by 5 % in damping and gain."""
    u, terms = rng.standard_normal(samples), comb(32)
    factors = 1 + rng.uniform(-1, 1, (len(terms), 3)) * [0.005, 0.05, 0.05]
    start = [arivc.Mode(*own * [term.hz, term.damping, term.gain]) for term, own in zip(terms, factors, strict=True)]
    return arivc.Data(u=u, y=noisy(rng, arivc.Model(terms).simulate(u, 1.0)), dt=1.0), start, {}


def noisy(rng, y):
    """This adds 2 % of white noise."""
    return y + rng.normal(0, 0.02 * y.std(), len(y))


def two_modes(rng, u, t=None):
    clock = {"dt": DT} if t is None else {"t": t}
    return arivc.Data(u=u, y=noisy(rng, TWO.simulate(u, **clock)), **clock)


def five_modes(rng, noise):
    """The response has 2,000 lines, and white noise of this share of its root mean square."""
    clean = FIVE.frequency_response(hz := np.arange(1, 2001) * 0.25)
    deviation = noise * np.sqrt(np.mean(np.abs(clean) ** 2) / 2)
    return arivc.FrequencyData(hz=hz, response=clean + deviation * (rng.standard_normal((len(hz), 2)) @ [1, 1j]))
