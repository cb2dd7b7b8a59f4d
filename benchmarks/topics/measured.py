"""Public records of real rigs are fitted with their order or terms given, and with nothing stated.

Each case returns its fit and a text of its figures. The records are not distributed; `docs/scoreboard.md` lists them.
"""

from functools import partial

import numpy as np
from scipy import signal
from scipy.io import loadmat

import arivc
from benchmarks.board.benchmark import Benchmark
from benchmarks.board.figures import text
from benchmarks.board.meter import fit, records_folder
from benchmarks.records.judging import response_error

EXCITED = 0.2
"""A line of a multisine counts as excited above this share of the strongest; the others carry only distortion."""
F16_PERIOD, MOTOR_PERIOD, GUIDE_PERIOD, MIRROR_PERIOD = 8192, 2500, 4999, 8192


def matlab(name):
    return loadmat(records_folder() / name, simplify_cells=True)


def columns(name, **options):
    return np.loadtxt(records_folder() / name, unpack=True, **options)


def listed(result):
    hz = ", ".join(f"{mode.hz:.4g}" for mode in result.modes)
    return f"{len(result.model.poles)} poles" + f", with modes at {hz} Hz" * bool(hz)


def held_out(data, fitted, test, order):
    result = fit(data[fitted], order=order)
    return result, f"test fit {result.validate(data[test]).fit_percent:.2f} %"


def daisy(name, dt, end, test, order):
    *_, u, y = columns(f"daisy/{name}.dat")
    return held_out(arivc.Data(u=u, y=y, dt=dt), slice(end), slice(test, None), order)


def f16(outputs):
    content = matlab("f16/F16Data_FullMSine_Level1.mat")
    return arivc.Data(u=content["Force"], y=content["Acceleration"][outputs].T, dt=1 / 400)


def f16_by_order():
    return held_out(f16(0), slice(F16_PERIOD, 2 * F16_PERIOD), slice(-F16_PERIOD, None), 20)


def f16_blind():
    result = fit(f16(slice(None)))
    return result, f"{listed(result)}; published: near 5.2 and 7.3 Hz"


def motor(**options):
    content = matlab("motor_bench/MultisineTypeA.mat")
    return arivc.Data(u=content["iq_adx"], y=content["theta_mx"], dt=1 / 2500, **options)


def body_and_mode(data, **options):
    result = fit(data, [arivc.RigidBody(), arivc.Mode()], **options)
    body, mode = result.model.terms
    return result, f"{mode.hz:.2f} Hz, rigid-body gain {body.gain:.4g}, delay {1e3 * result.model.delay:.2f} ms"


def motor_by_terms():
    return body_and_mode(motor(hold="bandlimited", period=MOTOR_PERIOD)[MOTOR_PERIOD:], band=(11, 250))


def median_error(model, hz, measured, dt):
    """A zero-order hold lags by half a sample, which the measured response has and the model's has not."""
    lag = np.exp(-1j * np.pi * hz * dt * (model.hold == "zoh"))
    return f"error {100 * np.median(np.abs(lag * model.frequency_response(hz) / measured - 1)):.1f} %"


def periodic_blind(data, period):
    """The measured response is that of the mean period, without the first."""
    result, settled = fit(data), data[period + len(data) % period :]
    u, y = (np.fft.rfft(values.reshape(-1, period).mean(axis=0)) for values in (settled.u, settled.y))
    lines = 1 + np.flatnonzero(np.abs(u[1:]) > EXCITED * np.abs(u[1:]).max())
    error = median_error(result.model, lines / (period * data.dt), y[lines] / u[lines], data.dt)
    return result, f"{listed(result)}; {error}"


def guide_blind():
    with np.load(records_folder() / "guide/exp1.npz") as content:
        return periodic_blind(arivc.Data(u=content["volts"], y=content["load"], dt=1e-3), GUIDE_PERIOD)


def two_mass(with_controller):
    """The controller is of second order, and follows by least squares from its logged input and output."""
    logged = matlab("two_mass_loop/load_side.mat")["Data"]["signals"]
    data = arivc.Data(**{name: logged[name] for name in "uyrd"}, dt=1 / 4000)
    error, command = logged["e"], logged["u"] - logged["d"]
    past = np.column_stack([error[2:], error[1:-1], error[:-2], -command[1:-1], -command[:-2]])
    law = np.linalg.lstsq(past, command[2:], rcond=None)[0]
    controller = arivc.Controller(law[:3], [1, *law[3:]]) if with_controller else None
    return body_and_mode(data, controller=controller, band=(2, 100))


def two_mass_blind():
    """The measured response is the ratio of the cross spectra with d, which the fit is not given."""
    logged = matlab("two_mass_loop/motor_side.mat")["Data"]["signals"]
    result = fit(arivc.Data(u=logged["u"], y=logged["y"], dt=1e-3))
    hz, (with_y, with_u) = signal.csd(logged["d"], np.array([logged["y"], logged["u"]]), 1000, nperseg=4000)
    lines, named = (hz > 5) & (hz < 100), any(finding.kind == "feedback" for finding in result.findings)
    error = median_error(result.model, hz[lines], (with_y / with_u)[lines], 1e-3)
    return result, f"{error}, {'with' if named else 'without'} a `feedback` finding"


def stage(blind):
    """The mass and the viscous friction are read from the force over the speed at 1 Hz."""
    content = matlab("emps/DATA_EMPS.mat")
    force, position = content["gtau"] * content["vir"], content["qm"]
    if blind:
        result = fit(arivc.Data(u=force, y=position, r=content["qg"], dt=1e-3))
    else:
        direction = np.sign(signal.savgol_filter(position, 11, 2, deriv=1))
        data = arivc.Data(u=np.column_stack([force, direction]), y=position, dt=1e-3)
        result = fit(data, arivc.Term(poles=1, integrators=1), band=(1, 50), delay=0.0, noise="white")
    s = 2j * np.pi
    load = 1 / (s * np.ravel(result.model.frequency_response([1.0]))[0])
    rubbing = f", {result.friction or 0:.1f} N of friction (20.39)" if blind else ""
    return result, f"{load.imag / s.imag:.2f} kg (published: 95.11), {load.real:.1f} N s/m (203.5){rubbing}"


def mirror(shapes):
    """The arrays are by sample, channel, realisation and period. The test error is that of the periodic response."""

    def part(name):
        return (np.load(records_folder() / f"mirror/{own}_300mV_{name}.npy") for own in "uy")

    dt, sampling = 1 / 6400, {"hold": "bandlimited", "period": MIRROR_PERIOD}
    u, y = (values.transpose(2, 3, 0, 1).reshape(values.shape[2], -1, 3) for values in part("train"))
    records = [arivc.Data(u=own, y=output, dt=dt, **sampling) for own, output in zip(u, y, strict=True)]
    result, (u, y) = fit(records, order=28, shapes=shapes), part("test")
    lines = np.fft.rfft(u, axis=0).reshape(MIRROR_PERIOD // 2 + 1, 3, -1).astype(complex)
    lines[1:] = result.model.frequency_response(np.fft.rfftfreq(MIRROR_PERIOD, dt)[1:]) @ lines[1:]
    residual = y - np.fft.irfft(lines, axis=0).reshape(y.shape)
    error = np.mean(residual.std(axis=0) / y.std(axis=0))
    return result, f"test error {100 * error:.2f} %" + "; published for 28 states: 5.63 %" * bool(shapes)


def heater():
    t, y, u = columns("tclab/step_test.csv", delimiter=",", skiprows=1, usecols=(3, 4, 6))
    result = fit(arivc.Data(u=u, y=y, t=t), [arivc.Lag()] * 2, delay=0.0, noise="white")
    return result, f"fit {result.fit_percent:.2f} %, slow lag {max(lag.tau for lag in result.model.terms):.0f} s"


def cooling(name, begin=0.0, terms=None, **options):
    t, y = columns(name, skiprows=2)
    result = fit(arivc.Data(u=np.ones(np.sum(t >= begin)), y=y[t >= begin], t=t[t >= begin]), terms, **options)
    return result, f"{listed(result)}; fit {result.fit_percent:.2f} %"


def mosfet():
    """The first tenth of a millisecond is an electrical transient."""
    options = {"delay": 0.0, "initial": "rest", "offset": True, "noise": "white"}
    return cooling("mosfet/MOSFET_dry.txt", 1e-4, [arivc.Lag()] * 5, **options)


def impact():
    _, u, y = np.load(records_folder() / "hammer/measurements_3.npy")
    dt, band = 1 / 25_600, (500, 1200)
    result, hz = fit(arivc.Data(u=u, y=y, dt=dt, hold="bandlimited"), band=band), np.fft.rfftfreq(len(u), dt)
    lines = (band[0] < hz) & (hz < band[1])
    error = response_error(result.model.frequency_response(hz[lines]), np.fft.rfft(y)[lines] / np.fft.rfft(u)[lines])
    return result, f"{len(result.model.poles)} poles; root-mean-square error {100 * error:.1f} %"


def analyser():
    content = matlab("hammer/case1.mat")
    result = fit(arivc.FrequencyData(hz=content["Freq_domain"][1:], response=content["Hf_chan_2"][1:]))
    return result, listed(result)


F16, EMPS = "Noël and Schoukens", "Janot, Gautier and Brunot"
MOTOR, TWO_MASS = "Beauduin, Ohnishi, Hori-Fujimoto Lab (MIT licence)", "TU Eindhoven, course 4CM00"
MIRROR = "Floren, Peri, De Maeyer, De Munter, Vandepitte and Noël (CC BY 4.0)"
PYRTH = "N. J. Ziegeler, PyRth (MIT licence)"
GIVEN = {
    "flexible robot arm, order 6": (
        partial(daisy, "robot_arm", 1.0, 700, 700, 6),
        "Van Brussel and Swevers, KU Leuven, DaISy",
    ),
    "hair dryer, order 3": (partial(daisy, "dryer", 1.0, 500, 500, 3), "DaISy, KU Leuven, after Ljung"),
    "heated plate, order 2": (partial(daisy, "heating_system", 2.0, 500, 400, 2), "Roy Smith, UCSB, DaISy"),
    "F-16 ground vibration test, order 20": (f16_by_order, F16),
    "motor with a flexible coupling: two terms, band, period": (motor_by_terms, MOTOR),
    "two-mass rig in closed loop: two terms, band, controller": (partial(two_mass, True), TWO_MASS),
    "two-mass rig without its controller": (partial(two_mass, False), TWO_MASS),
    "EMPS stage: one term, friction as a second input, band": (partial(stage, False), EMPS),
    "3 × 3 steering mirror, order 28, period": (partial(mirror, None), MIRROR),
    "mirror with complex shapes": (partial(mirror, "complex"), MIRROR),
    "mirror with real shapes": (partial(mirror, "real"), MIRROR),
    "heater step on uneven timestamps, two lags": (heater, "J. Kantor"),
    "MOSFET cooling curve, five lags": (mosfet, PYRTH),
}
BLIND = {
    "motor with a flexible coupling": (lambda: periodic_blind(motor(), MOTOR_PERIOD), MOTOR),
    "linear guide with heavy friction": (guide_blind, "MECO group, KU Leuven, LCToolbox (LGPL-3)"),
    "EMPS stage, from force, position and reference": (partial(stage, True), EMPS),
    "F-16": (f16_blind, F16),
    "two-mass rig without r and d": (two_mass_blind, TWO_MASS),
    "hammer impact, given its hold and a band": (impact, "LADISK, pyFRF (MIT licence)"),
    "an analyser's response of a beam": (analyser, "Slater and Timbó, vibration_toolbox"),
    "LED cooling curve over seven decades": (partial(cooling, "led/LED_data.txt"), PYRTH),
}


def measured_record(case, _):
    run, credit = case
    result, figures = run()
    return {"result": figures + "; not converged" * (not result.converged), "credit": credit}


MIRRORS = {label for label in GIVEN if "mirror" in label}
FIGURES = [text("result"), text("credit", printed=False)]
BENCHMARKS = [
    Benchmark("measured", measured_record, GIVEN, FIGURES, runs=(1, 1), long=MIRRORS, measured=True),
    Benchmark("measured-blind", measured_record, BLIND, FIGURES, runs=(1, 1), measured=True),
]
