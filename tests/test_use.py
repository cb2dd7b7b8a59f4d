"""A model in use: export, saving, plots and the command."""

import csv
import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import control
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import io, signal

import arivc
import systems
from arivc import Controller, Data, DataError, Gain, Lag, Mode, Model, ModelError, RigidBody, Term, fit, load, plot
from arivc._command import main

matplotlib.use("Agg")
GAINS = np.array([[1.0, -2.0], [3e-6, 5e-6], [0.0, 7.0]])
MODELS = [
    Model(systems.BEAM.terms),
    Model(
        [
            RigidBody(3.0),
            Mode(2e3, 0.001, 1e-9, "acceleration"),
            Lag(100.0, 2.0),
            Gain(-0.1),
            Term(num=[1, 2], den=[1, 3, 3, 1, 0]),
        ]
    ),
    Model([systems.unfactored(systems.OPEN.terms)]),
    Model([Mode(5.0, 0.02, GAINS), RigidBody(np.outer([1, 2e-6, 3], [1, 1])), Gain(GAINS)]),
    Model([Mode(5.0, 0.02, GAINS.T), Lag(1.0, GAINS.T)]),
    systems.PLATE,
]
HZ = np.geomspace(0.01, 5000, 60)


def response(system, points):
    a, b, c, d = system.A, system.B, system.C, system.D
    return np.array([c @ np.linalg.solve(point * np.eye(len(a)) - a, b) + d for point in points])


@pytest.mark.parametrize("model", MODELS, ids=range(len(MODELS)))
def test_exports_have_the_models_response(model, tmp_path):
    model.to_mat(tmp_path / "model.mat")
    stored = io.loadmat(tmp_path / "model.mat")
    expected = model.frequency_response(HZ).reshape(len(HZ), model.outputs, model.inputs)
    for system in (model.to_control(), model.to_scipy(), signal.StateSpace(*(stored[name] for name in "ABCD"))):
        assert_allclose(response(system, 2j * np.pi * HZ), expected, rtol=1e-9, atol=1e-16 * np.abs(expected).max())


@pytest.mark.parametrize("samples", [0, 0.3, 2, 4.6])
@pytest.mark.parametrize("model", MODELS[1:4], ids=range(3))
def test_discrete_export_carries_the_delay(rng, model, samples):
    model, u = Model(model.terms, samples * 0.01), rng.standard_normal((100, model.inputs))
    expected = model.simulate(u, 0.01).reshape(100, -1)
    for found in (
        signal.dlsim(model.to_scipy(0.01), u)[1],
        control.forced_response(model.to_control(0.01), U=u.T, squeeze=False).outputs.T,
    ):
        assert_allclose(found, expected, atol=1e-9 * np.abs(expected).max())


def test_a_delay_is_never_dropped_in_silence(tmp_path):
    model, hz = systems.BEAM, np.array([3.0, 100.0])
    for export in (model.to_control, model.to_scipy):
        with pytest.raises(ModelError, match="cannot hold the delay"):
            export()
    assert_allclose(model.to_control(pade=5)(2j * np.pi * hz), model.frequency_response(hz), rtol=1e-9)
    assert model.to_control(pade=0).nstates == 8
    model.to_mat(tmp_path / "beam.mat")
    assert io.loadmat(tmp_path / "beam.mat")["delay"] == model.delay


def test_controllers_from_other_tools(rng):
    own, r = systems.RIGID_CONTROLLER, rng.standard_normal(200)
    expected = systems.RIGID.simulate_closed_loop(own, 1e-3, r=r).u
    transfer, discrete = control.tf(own.num, own.den, 1e-3), signal.dlti(own.num, own.den, dt=1e-3)
    for other in (
        transfer,
        control.ss(transfer),
        discrete,
        discrete.to_ss(),
        discrete.to_zpk(),
        Controller.from_system(transfer),
    ):
        assert_allclose(systems.RIGID.simulate_closed_loop(other, 1e-3, r=r).u, expected, rtol=1e-6)
    for wrong, message in [
        (control.tf([1], [1, 1]), "continuous"),
        (signal.lti([1], [1, 1]), "continuous"),
        (control.tf([1], [1, 1], 0.5), "sample time"),
    ]:
        with pytest.raises(ModelError, match=message):
            systems.RIGID.simulate_closed_loop(wrong, 1e-3, r=r)


NASTY = {"names": {"u": "=cmd|' /C calc'!A0", "y": r"<script>$\frac{$"}, "units": {"u": "$", "y": "<b>$"}}


@pytest.fixture(scope="module")
def results():
    rng = np.random.default_rng(1)
    data = systems.open_loop(rng, 4000)
    given = [RigidBody(bounds={"gain": (0, None)}), Mode(60.0, 0.02, fixed="damping")]
    return {
        "chosen": fit(Data(u=data.u, y=data.y + 5, dt=data.dt, **NASTY)),
        "closed": fit(
            systems.rigid_loop(rng, 4000, 0.01), given, controller=systems.RIGID_CONTROLLER, band=(1, np.inf)
        ),
        "plate": fit([systems.plate(rng, 2000), systems.plate(rng, 1000)], shapes="complex"),
        "response": fit(data.frequency_response(), Term(poles=4, zeros=3), delay=(0, 0.1)),
        "nothing": fit(Data(u=data.u, y=rng.standard_normal(4000), dt=1)),
    }


def everything(result):
    arrays = result.beta, result.cov, result.history, result.fit_by_output
    return (
        repr([array.tobytes() for array in arrays]),
        result.model,
        result.trials,
        result.summary(),
        repr((result.noise, result.offset, result.initial_state)),
    )


KINDS = ["chosen", "closed", "plate", "response", "nothing"]


@pytest.mark.parametrize("kind", KINDS)
def test_saving_and_pickling_are_exact(results, kind, tmp_path):
    results[kind].save(first := tmp_path / "a.json")
    pickle.loads(pickle.dumps(load(first))).save(second := tmp_path / "b.json")
    assert everything(load(second)) == everything(results[kind])
    assert first.read_bytes() == second.read_bytes()


def test_version_one_still_opens(tmp_path):
    result = load(path := Path(__file__).parent / "saved_version_1.json")
    stored = json.loads(path.read_text())
    assert [mode.hz for mode in result.model.modes] == [term["hz"] for term in stored["model"]["terms"]]
    assert (result.stderr[0], result.delay_error) == (
        stored["covariance"][0][0] ** 0.5,
        stored["covariance"][-1][-1] ** 0.5,
    )
    assert_allclose(result.beta, systems.BEAM_BETA, rtol=0.1)
    assert result.validate(systems.beam(np.random.default_rng(5))).fit_percent > 99
    assert "mm/N" in result.summary()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace('"version": 1', '"version": 2'), "format version 2.*upgrade"),
        (lambda text: text[:-200], "not a whole result"),
        (lambda text: text.replace('"Mode"', '"os.system"'), "malformed"),
        (lambda text: text.replace('"u": [', '"u": ["more", '), "do not agree"),
        (lambda text: "[" * 100_000, "nests deeper"),
        (lambda text: "[" + "[]," * 2_000_000, "beyond the limits"),
        (lambda text: "{}", "lacks the format"),
    ],
)
def test_a_file_that_cannot_be_loaded(results, tmp_path, change, message):
    results["chosen"].save(path := tmp_path / "a.json")
    path.write_text(change(path.read_text()))
    with pytest.raises(DataError, match=message):
        load(path)


def test_a_failed_save_keeps_the_old_file(results, tmp_path, monkeypatch):
    (path := tmp_path / "a.json").write_text("old")

    def full(_):
        raise OSError("disk full")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="disk full"):
        results["chosen"].save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("kind", KINDS)
def test_overview_draws_with_and_without_the_record(results, kind):
    with_record, without = results[kind].plot(), pickle.loads(pickle.dumps(results[kind])).plot()
    for figure in (with_record, without):
        figure.canvas.draw()
        plt.close(figure)
    assert len(with_record.axes) >= len(without.axes) >= 3


def test_plots_take_and_return_axes(results):
    result, (figure, axes) = results["chosen"], plt.subplots(7)
    assert plot.bode(result, axes=axes[:2])[0] is axes[0]
    hz, decibels = next(line for line in axes[0].lines if line.get_label() == "model").get_data()
    assert_allclose(10 ** (decibels / 20), np.abs(result.model.frequency_response(hz)))
    assert plot.simulation(result, axes=axes[2]) is axes[2]
    assert plot.residuals(result, axes=axes[3:5])[1] is axes[4]
    assert_allclose(plot.convergence(result, axes[5]).lines[0].get_ydata(), result.history)
    assert 8 in plot.order_search(result, axes[6]).lines[0].get_xdata()
    plt.close(figure)


def test_confidence_band_matches_the_scatter(rng):
    hz = np.array([0.1, 0.5, 1.5])
    fits = [fit(systems.open_loop(rng, 5000), systems.OPEN.terms, delay=(-0.04, 0.04)) for _ in range(100)]
    scatter = np.std([result.model.frequency_response(hz) for result in fits], axis=0)
    assert_allclose(np.mean([result.response_error(hz) for result in fits], axis=0), scatter, rtol=0.2)


def test_html_keeps_names_as_text(results):
    page = results["chosen"]._repr_html_()
    assert "<table" in page
    assert "&lt;script&gt;" in page
    assert "<script>" not in page
    assert "<b>$" not in page


def test_import_needs_numpy_alone_and_a_missing_extra_is_named():
    script = (
        "import sys, arivc; assert not {'scipy', 'matplotlib', 'pandas', 'control'} & set(sys.modules);"
        "sys.modules['control'] = None; arivc.Model([arivc.Gain(1.0)]).to_control()"
    )
    assert (
        'pip install "arivc[export]"'
        in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    )


@pytest.fixture
def rig(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate(["rig.csv", "=other.csv"]):
        data = systems.open_loop(np.random.default_rng(seed), 10_000)
        rows = (f"{t:.2f};{u:.6f};{y:.6f}".replace(".", ",") for t, u, y in zip(data.t, data.u, data.y, strict=True))
        Path(name).write_bytes(
            "\r\n".join(["Prüfstand 3", "Zeit [s];Force [N];Position [µm]", *rows, ""]).encode("cp1252")
        )
    return ["-u", "force", "-y", "position"]


def test_command_from_a_file_to_a_validation(rig, capsys):
    done = subprocess.run(
        [sys.executable, "-m", "arivc", "fit", "rig.csv", *rig, "--save", "rig.json", "--plot", "rig.png"],
        capture_output=True,
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert_allclose(
        [mode.hz for mode in load("rig.json").model.modes], [term.hz for term in systems.OPEN.terms], rtol=0.02
    )
    assert Path("rig.png").read_bytes().startswith(b"\x89PNG")
    assert main(["show", "rig.json", "--mat", "rig.mat"]) == 0
    assert "µm/N" in capsys.readouterr().out
    assert main(["validate", "rig.json", "=other.csv", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["uncorrelated"]
    assert main(["validate", "rig.json", "=other.csv", "--min-fit", "99"]) == 1
    assert main(["info", "rig.csv"]) == 0
    assert "0.05 s (20 Hz)" in capsys.readouterr().out


def test_command_on_many_files(rig, capsys):
    arguments = ["fit", "*.csv", "absent.txt", *rig, "--terms", "3*mode,mode@1.6", "--delay", "0", "--band", "0", "5"]
    assert main([*arguments, "--csv", "table.out", "--save", "{}.json"]) == 1
    assert len(capsys.readouterr().out.splitlines()) == 4
    rows = list(csv.DictReader(Path("table.out").read_text("utf-8-sig").splitlines()))
    assert [(row["file"], row["converged"]) for row in rows] == [
        ("'=other.csv", "True"),
        ("rig.csv", "True"),
        ("absent.txt", "False"),
    ]
    assert float(rows[1]["term4_hz"]) == load("rig.json").model.terms[3].hz == pytest.approx(1.59, rel=0.02)


def test_command_replaces_its_own_files_and_validates_with_the_fits_hold(rig, capsys):
    for _ in range(2):
        outputs = ["--save", "a.json", "--csv", "a.csv", "--mat", "a.mat", "--json"]
        assert main(["fit", "rig.csv", *rig, "--hold", "foh", "--terms", "mode", "--delay", "0", *outputs]) == 0
        fitted = json.loads(capsys.readouterr().out)["fit_percent"]
    assert main(["validate", "a.json", "rig.csv", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["fit_percent"] == pytest.approx(fitted, abs=1e-6)


def test_command_in_closed_loop(rng, tmp_path, capsys):
    data = systems.rigid_loop(rng, 5000, 0.01)
    np.savez(path := str(tmp_path / "loop.npz"), u=data.u, y=data.y, r=data.r, dt=data.dt)
    controller = ["--controller", "14.847 0.308 -14.540", "1 -1.556 0.603"]
    assert main(["fit", path, "-u", "u", "-y", "y", "-r", "r", "--terms", "rigid,mode", *controller, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["term1_gain"] == pytest.approx(100, rel=0.02)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["fit", "absent.csv", "-u", "0", "-y", "1"], "absent.csv: No such file"),
        (["fit", "rig.csv", "-u", "torque", "-y", "position"], "its channels are"),
        (["fit", "rig.csv"], "name the input"),
        (["fit", "rig.csv", "-u", "1", "-y", "2", "--save", "rig.csv"], "would overwrite"),
        (["fit", "rig.csv", "-u", "1", "-y", "2", "--plot", "no/rig.png"], "folder"),
        (["fit", "rig.csv", "-u", "1", "-y", "2", "--pid", "1", "0", "0"], "neither r nor d"),
        (["fit", "rig.csv", "-u", "1", "-y", "2", "--csv", "=other.csv"], "holds signals"),
        (["fit", "rig.csv", "-u", "1", "-y", "force"], "as the input and as the output"),
        (["show", "rig.csv"], "not a whole result"),
    ],
)
def test_a_mistake_gets_one_line_and_exit_code_two(rig, capsys, words, message):
    assert main(words) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_every_argument_is_documented():
    import inspect

    things = [getattr(arivc, name) for name in arivc.__all__ if callable(getattr(arivc, name))]
    things += [
        member
        for kind in (Model, arivc.Result, Controller)
        for name, member in inspect.getmembers(kind, callable)
        if name[0] != "_"
    ]
    for thing in things:
        if thing not in (arivc.Result, arivc.Validation) and not (
            inspect.isclass(thing) and issubclass(thing, Exception)
        ):
            for name in inspect.signature(thing).parameters.keys() - {"self"}:
                assert f"{name}:" in thing.__doc__ or f"`{name}`" in thing.__doc__, (thing, name)
