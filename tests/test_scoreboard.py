"""The scoreboard's tests are the textbook ones, it survives a bad trial, and the manual's blocks are its own."""

import os
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import arivc
from benchmarks import ROOT, topics
from benchmarks.board import manual, meter
from benchmarks.board.benchmark import Benchmark, Outcome, Trial
from benchmarks.board.command import main, pick
from benchmarks.board.figures import Target, coverage, median, share, worst
from benchmarks.board.rows import ALL, TIME, change, mark, rows_of
from benchmarks.board.statistics import distance, holm, sign_test, t_test
from benchmarks.board.worker import Worker, WorkerError, identity


def tiny(case, seed):
    if seed == 1 and case == "raises":
        raise ArithmeticError("on purpose")
    if seed == 1 and case == "crashes":
        os._exit(3)
    rng = np.random.default_rng(seed)
    u = rng.standard_normal(200)
    y = arivc.Model([arivc.Lag(5, 1)]).simulate(u, 1) + rng.normal(0, 0.01, len(u))
    result = meter.fit(arivc.Data(u=u, y=y, dt=1), [arivc.Lag(4, 1)], method="plain")
    return {"right": result.converged, "error": abs(result.model.terms[0].tau - 5)}


FIGURES = [share("right", target=Target(0.9, runs=2)), median("error"), coverage("coverage")]
TINY = Benchmark("tiny", tiny, {case: case for case in ("sound", "raises", "crashes")}, FIGURES, (2, 3), pooled=True)
BENCHMARKS = [TINY]


def compared(this, other, runs=40):
    """This returns the marked row of a case whose outcomes two functions make from the seed."""
    rows = rows_of(TINY, [Trial("sound", seed, this(seed), other(seed)) for seed in range(runs)])
    mark(rows)
    return rows[0]


@pytest.mark.parametrize(("up", "down"), [(1, 0), (3, 3), (2, 11), (40, 15)])
def test_the_sign_test_is_the_exact_binomial_one(up, down):
    differences = np.repeat([0.5, -2, 0], [up, down, 7])
    assert sign_test(differences) == pytest.approx(stats.binomtest(up, up + down).pvalue)


def test_the_t_test_is_students(rng):
    differences = rng.normal(0.3, 1, 12)
    (mean, half_width, p), expected = t_test(differences), stats.ttest_1samp(differences, 0)
    assert p == pytest.approx(expected.pvalue)
    assert (mean - half_width, mean + half_width) == pytest.approx(expected.confidence_interval())
    assert t_test([0.3]) == (0.3, np.inf, 1)


def test_holms_method_steps_down_and_stops_at_the_first_test_that_fails():
    assert holm([0.04, 0.012, 0.016, 0.03], 0.05) == [False, True, True, False]


def test_fits_are_compared_in_standard_errors():
    fit = np.array([[2.0, 5.0, 0.0], [0.1, 0.5, 0.0]])
    assert distance([fit], [fit.copy()]) == 0
    assert distance([fit], [np.add(fit, [[0.03, 0.1, 0], [0, 0, 0]])]) == pytest.approx(0.3)
    assert distance([fit], [fit * [[1], [0.5]]]) == pytest.approx(0.5)
    assert distance([fit], [fit[:, :2]]) == distance([fit], [fit * np.nan]) == np.inf


def test_what_moves_is_marked_with_its_direction(rng):
    def outcome(right, error, covered, seconds):
        jitter = rng.lognormal(0, 0.1, 2)
        return Outcome({"right": right, "error": error * jitter[0], "coverage": 3 * (not covered)}, seconds * jitter[1])

    row = compared(lambda k: outcome(k > 11, 1, k > 1, 1.2), lambda k: outcome(True, 2, k > 19, 1))
    assert row.moved == {"right": "worse", "error": "better", "coverage": "better", TIME: "slower"}
    assert abs(row.time_ratio.value - np.log(1.2)) < row.time_ratio.half_width
    assert compared(lambda k: outcome(k != 3, 1, k > 1, 1), lambda k: outcome(k != 5, 1, k > 2, 1)).moved == {}


def test_an_extreme_gets_no_verdict_against_its_own_direction():
    row = compared(lambda k: Outcome({"error": 1 if k else 3}), lambda k: Outcome({"error": 2}))
    assert row.moved == {"error": "better"}
    assert change(row, worst("error")) is None


def test_a_target_is_judged_once_it_has_its_runs():
    def wrong(seed):
        return Outcome({"right": False})

    assert [list(compared(wrong, wrong, runs).missed) for runs in (1, 2)] == [[], ["right"]]


def test_names_pick_benchmarks_and_cases():
    def picked(*names, full=False):
        return {name: cases for name, cases in pick(topics.BENCHMARKS, names, full).items() if cases}

    assert picked("faults/hum", "repairs/ti") == {"faults": ["hum"], "repairs": ["friction", "saturation"]}
    assert len(picked("length")["length"]) < len(picked("length", full=True)["length"])
    assert picked("accuracy") | picked("speed") == picked()
    with pytest.raises(ValueError, match="nothing is named 'faults/nosuch'"):
        picked("faults/nosuch")


def test_the_writer_changes_only_its_own_blocks_and_names_each_build(tmp_path):
    def block(name, content="old"):
        return f"<!--score {name}-->{content}<!--/score-->"

    def page(cell="old", table="old", builds="old"):
        return f"It is {block('tiny/sound/right', cell)}.\n{block('tiny', table)}{block('b')}{block('builds', builds)}"

    (readme := tmp_path / "README.md").write_text(page(builds="\n- first: all benchmarks.\n"))
    outcomes = [Outcome({"right": True, "error": 0.25, "coverage": [0, 3]}), Outcome(failure="crash")]
    rows = rows_of(TINY, [Trial("sound", seed, outcome) for seed, outcome in enumerate(outcomes)])
    table = (
        "\n\n| case | runs | right | error | coverage |\n| --- | --- | --- | --- | --- |\n"
        "| sound | 2 (1 failed) | 50 % (misses its target) | 0.250 | 33.3 % |\n\n"
    )
    for source, builds in (("second", "- second: `tiny`.\n- first: `b`."), ("first", "- first: all benchmarks.")):
        manual.write(tmp_path, rows, source, ["tiny", "b"])
        assert readme.read_text() == page("50 %", table, f"\n\n{builds}\n\n")


def test_every_block_of_the_manual_has_its_benchmark_and_the_reverse():
    texts = [page.read_text("utf-8") for page in manual.pages(ROOT)]
    names = [block[2] for text in texts for block in manual.BLOCK.finditer(text)]
    assert len(names) == sum(text.count("<!--score") for text in texts)
    tables = [manual.BUILDS, *(benchmark.name for benchmark in topics.BENCHMARKS)]
    assert sorted(name for name in names if "/" not in name) == sorted(tables)
    cells = {
        f"{benchmark.name}/{case}/{title}"
        for benchmark in topics.BENCHMARKS
        for case in [*benchmark.cases, *[ALL] * benchmark.pooled]
        for title in [manual.RUNS, *(figure.title for figure in benchmark.figures)]
    }
    assert {name for name in names if "/" in name} <= cells


def test_a_run_beside_a_wheel_counts_its_failures_and_writes_the_manual(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parent), prepend=os.pathsep)
    monkeypatch.setattr("benchmarks.board.running.LANES", 1)
    package = Path(arivc.__file__).parent
    with zipfile.ZipFile(wheel := str(tmp_path / "arivc.whl"), "w") as archive:
        for path in package.rglob("*"):
            archive.write(path, path.relative_to(package.parent))
    (readme := tmp_path / "README.md").write_text("<!--score tiny/all/right--><!--/score-->")
    assert main(BENCHMARKS, ["--full", "--runs", "2", "--against", wheel], tmp_path) == 1
    printed = capsys.readouterr().out
    assert "tiny/raises, seed 1, failed: ArithmeticError: on purpose" in printed
    assert "tiny/crashes, seed 1, failed on the other build: The worker ended with code 3." in printed
    assert "6 trials of 3 cases: 2 failed, and 3 targets were missed." in printed
    assert "Trials whose fits differ: 0 of 4;" in printed
    assert "-->66.7 %<!--" in readme.read_text()


def test_the_watchdog_stops_a_call_that_hangs():
    with pytest.raises(WorkerError, match=r"stopped after 0\.01 s"):
        Worker().call(time.sleep, 60, patience=0.01)


def test_a_worker_refuses_a_build_that_it_does_not_import(tmp_path):
    with pytest.raises(WorkerError, match="and not from the wheel"):
        Worker(tmp_path).call(identity)
