"""Each of these tools gives a frequency response on request, or its poles. A tool is imported when it is first used."""

import contextlib
import io
import warnings

import numpy as np
from scipy import signal


@contextlib.contextmanager
def quietly():
    with (
        warnings.catch_warnings(),
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        warnings.simplefilter("ignore")
        yield


def vector_fitting(hz, response, pairs, steps):
    import skrf

    network = skrf.Network(frequency=skrf.Frequency.from_f(hz, unit="hz"), s=response)
    fitting = skrf.vectorFitting.VectorFitting(network)
    fitting.max_iterations = steps or fitting.max_iterations
    with quietly():
        fitting.vector_fit(n_poles_real=0, n_poles_cmplx=pairs, fit_constant=response.ndim > 1, enforce_dc=False)
    return fitting


def vector_fit(hz, response, pairs, steps=None):
    """This is scikit-rf's vector fitting; `steps` caps its iterations."""
    fitting = vector_fitting(hz, response, pairs, steps)
    return lambda lines: fitting.get_model_response(0, 0, lines)


def shared_poles(hz, paths, pairs):
    """Vector fitting gives poles in Hz after five steps. It takes a square matrix, so some paths may count twice."""
    ports = int(np.ceil(np.sqrt(paths.shape[1])))
    square = paths[:, np.arange(ports**2) % paths.shape[1]].reshape(-1, ports, ports)
    return vector_fitting(hz, square, pairs, 5).poles / (2 * np.pi)


def welch_vector_fit(data, band, pairs):
    """Welch's estimate with segments of 4096 is corrected for the hold, and gets five steps of vector fitting."""
    hz, cross = signal.csd(data.u, data.y, 1 / data.dt, nperseg=4096)
    response = cross / signal.welch(data.u, 1 / data.dt, nperseg=4096)[1] / hold(hz, data.dt)
    chosen = (hz >= band[0]) & (hz <= band[1])
    return vector_fit(hz[chosen], response[chosen], pairs, 5)


def hold(hz, dt):
    return np.sinc(hz * dt) * np.exp(-1j * np.pi * hz * dt)


def era(data, order):
    """This is python-control's eigensystem realisation from 100 Markov parameters."""
    import control

    system, _ = control.eigensys_realization(control.markov(data.y, data.u, 100), order, m=49, n=49)
    return lambda hz: system(np.exp(2j * np.pi * hz * data.dt)) / hold(hz, data.dt)


def ema(hz, response, near):
    """sdypy-EMA's LSCF and LSFD are told roughly where the modes are. They answer on its own lines only."""
    from sdypy import EMA

    with quietly():
        model = EMA.Model(response[None], hz, lower=hz[0], upper=hz[-1], pol_order_high=30, frf_form="receptance")
        model.get_poles(show_progress=False)
        model.select_closest_poles(near, f_window=0.2 * min(near))
        fitted = model.get_constants()[0][0]
    return lambda lines: np.interp(lines, model.freq, fitted)


def lscf(hz, paths, order=60):
    """sdypy-EMA gives the poles in Hz that are stable in a quarter of the orders, and then runs LSFD."""
    from sdypy import EMA

    with quietly():
        model = EMA.Model(paths.T, hz, lower=hz[0], upper=hz[-1], pol_order_high=order, frf_form="accelerance")
        model.get_poles(show_progress=False)
        every, last = np.concatenate(model.all_poles), model.all_poles[-1]
        agree = np.abs(np.abs(every) / np.abs(last[:, None]) - 1) < 0.01
        agree &= np.abs(every.real / last.real[:, None] - 1) < 0.25
        kept = np.flatnonzero((agree.sum(axis=1) >= order / 4) & (last.real < 0) & (last.imag > 0))
        model.pole_ind = np.array([(len(model.all_poles) - 1, index) for index in kept], int).reshape(-1, 2)
        model.get_constants()
    return last[kept] / (2 * np.pi)
