"""Where a file's time comes from. It is right, or the file is refused."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from arivc import DataError, channels, read
from made import T, U, Y, hdf5, lvm, same, table, tdms, twincat, uff, xlsx

K = np.arange(200)
JITTER = np.random.default_rng(0).integers(0, 2, 200)


@pytest.mark.parametrize(
    ("name", "stamps"),
    [
        ("Time", 4720 + 20 * K + JITTER),
        ("time", 10 * K + JITTER * (K > 0)),
        ("t", 100 * K),
        ("Time", 15234 + 10 * K),
        ("Time", 45352 + K),
        ("timestamp", 10 * K),
        ("timestamp", 1_500_000_000 + 2500 * K),
        ("time", 1_700_000_000_000 + 10 * K),
        ("time [ticks]", K),
    ],
)
def test_whole_stamps_that_may_be_ticks_need_their_unit(tmp_path, name, stamps):
    path = table(tmp_path / "log.csv", f"{name},u,y", [str(stamp) for stamp in stamps], U, Y)
    with pytest.raises(DataError, match="time_unit"):
        read(path, u="u", y="y")
    assert (channels(path)[1].t, "time_unit" in channels(path)[1].doubt) == (None, True)
    for unit, size in (("ms", 1e-3), ("µs", 1e-6), (0.25, 0.25)):
        assert np.ptp(read(path, u="u", y="y", time_unit=unit).t) == pytest.approx(size * np.ptp(stamps))
    same(read(path, u="u", y="y", dt=0.002))


@pytest.mark.parametrize(
    ("name", "stamps"),
    [
        ("time", K),
        ("t", 15 * K),
        ("Zeit", 300 * (K + 1)),
        ("time", 60 * (K + K // 50)),
        ("timestamp", 1_700_000_000 + K),
    ],
)
def test_the_whole_seconds_of_a_slow_logger(tmp_path, recwarn, name, stamps):
    assert_array_equal(
        read(table(tmp_path / "log.csv", f"{name},u,y", stamps, U, Y), u="u", y="y").t, stamps - stamps[0]
    )
    assert not recwarn


def test_steps_that_are_usual_in_both_units_are_not_taken_in_silence(tmp_path):
    with pytest.warns(UserWarning, match="taken as seconds"):
        same(read(table(tmp_path / "log.csv", "time,u,y", 10 * K, U, Y), u="u", y="y"), 10)


def test_a_header_settles_the_unit_of_jittered_stamps(tmp_path):
    stamps = 5000 + 20 * K + 6 * JITTER
    path = table(tmp_path / "log.csv", "Sample rate: 50 Hz\ntime,u,y", stamps, U, Y)
    assert_allclose(read(path, u="u", y="y").t, stamps / 1000)


@pytest.mark.parametrize(
    ("unit", "message"), [("s", "leave out time_unit"), ("weeks", "time_unit is"), (-1, "time_unit is")]
)
def test_a_unit_that_cannot_be(tmp_path, unit, message):
    with pytest.raises(DataError, match=message):
        read(table(tmp_path / "log.csv", "time [ms],u,y", 2 * K, U, Y), u="u", y="y", time_unit=unit)


def test_a_channels_own_rate_beats_the_time_of_another_group(tmp_path):
    fast = {"wf_increment": 0.002}
    savemat(beside := tmp_path / "a.mat", {"slow": {"time": 7 * T, "heat": Y}, "fast": {"u": U, "y": Y, "fs": 500}})
    savemat(above := tmp_path / "b.mat", {"time": 7 * T, "fast": {"u": U, "y": Y, "fs": 500}})
    savemat(nearer := tmp_path / "c.mat", {"fs": 3, "run": {"time": T, "signals": {"u": U, "y": Y}}})
    stream = tdms(tmp_path / "a.tdms", ("slow", "time", 7 * T), ("fast", "u", U, fast), ("fast", "y", Y, fast))
    store = hdf5(tmp_path / "a.h5", **{"slow/time": 7 * T, "fast/u": U, "fast/y": Y, "fast/fs": 500})
    for path in (beside, above, nearer, stream, store):
        same(read(path, u="u", y="y"))


@pytest.mark.parametrize("late", [1, 13, -7])
def test_start_times_count(tmp_path, late):
    shift, noon = 0.002 * late, np.datetime64("2025-01-31T12:00", "us")
    rate, after = {"wf_increment": 0.002}, np.timedelta64(2000 * late, "us")
    clocks = [[str(noon + np.timedelta64(2000 * k, "us") + later) for k in K] for later in (0 * after, after)]
    paths = [
        tdms(
            tmp_path / "a.tdms",
            ("g", "u", U, rate | {"wf_start_time": noon}),
            ("g", "y", Y, rate | {"wf_start_time": noon + after}),
        ),
        tdms(
            tmp_path / "b.tdms",
            ("g", "u", U, rate | {"wf_start_offset": 0.0}),
            ("g", "y", Y, rate | {"wf_start_offset": shift}),
        ),
        [
            tdms(tmp_path / f"{key}.tdms", ("g", key, values, rate | {"wf_start_time": start}))
            for key, values, start in (("u", U, noon), ("y", Y, noon + after))
        ],
        uff(tmp_path / "a.uff", {"x": T, "data": U}, {"x": T + shift, "data": Y, "rsp_node": 2}),
        lvm(tmp_path / "a.lvm", (0, (0, shift), 0.002, (U, Y))),
        lvm(tmp_path / "b.lvm", ((1, 1 + shift), (0, 0), 0.002, (U, Y))),
        lvm(tmp_path / "c.lvm", (0, (0, shift), 0.002, (U, Y)), stamped=True),
        [table(tmp_path / "u.csv", "time,u", clocks[0], U), table(tmp_path / "y.csv", "time,y", clocks[1], Y)],
    ]
    u, y = (U[late:], Y[:-late]) if late > 0 else (U[:late], Y[-late:])
    for path in paths:
        names = {"u": 0, "y": 1} if path == tmp_path / "a.uff" else {"u": "u", "y": "y"}
        same(read(path, **names), u=u, y=y)
    same(read(paths[4], u="u", y="y", dt=0.002), u=u, y=y)


@pytest.mark.parametrize(
    ("rate", "certain"), [(500, True), (25_000, True), (1024, True), (2560, False), (25_600, False), (48_000, False)]
)
def test_the_rounded_step_of_lvm(tmp_path, rate, certain):
    first, twice = (0, (0, 0), 1 / rate, (U, Y)), {"u": np.tile(U, 2), "y": np.tile(Y, 2)}
    path = lvm(tmp_path / "a.lvm", first)
    if certain:
        same(read(path, u="u", y="y"), 1 / rate)
    else:
        with pytest.raises(DataError, match=r"Delta_X.*state dt"):
            read(path, u="u", y="y")
    same(read(path, u="u", y="y", dt=1 / rate), 1 / rate)
    same(read(lvm(path, first, (0, (200 / rate,) * 2, 1 / rate, (U, Y))), u="u", y="y"), 1 / rate, **twice)
    assert read(lvm(path, first, stamped=True), u="u", y="y").dt == pytest.approx(1 / rate, rel=2e-4)


@pytest.mark.parametrize("spelling", [{}, {"separator": ","}, {"mark": ","}, {"step_format": ".6E"}, {"stamped": True}])
@pytest.mark.parametrize(("clock", "x0"), [(0.3, 0), (0, 0.3), (0.3, 0.3)])
def test_segments_of_lvm_that_follow_on(tmp_path, spelling, clock, x0):
    parts = (0, (0, 0), 0.002, (U[:150], Y[:150])), (clock, (x0, x0), 0.002, (U[150:], Y[150:]))
    same(read(lvm(tmp_path / "a.lvm", *parts, **spelling), u="u", y="y"))


def test_segments_of_lvm_that_differ(tmp_path):
    first, rest = (0, (0, 0), 0.002, (U[:150], Y[:150])), (U[150:], Y[150:])
    slower = read(lvm(tmp_path / "a.lvm", first, (0.3, (0, 0), 0.005, rest)), u="u", y="y")
    assert_allclose(slower.t, np.r_[T[:150], 0.3 + 0.005 * np.arange(50)], atol=1e-12)
    with pytest.raises(DataError, match="does not continue"):
        read(lvm(tmp_path / "a.lvm", first, (9, (0, 0), 0.002, rest)), u="u", y="y")
    each = [(0.5 * k + 0.01 * JITTER[k], (0, 0), 1.0, (U[k : k + 1], Y[k : k + 1])) for k in range(30)]
    stamps = read(lvm(tmp_path / "a.lvm", *each), u="u", y="y").t
    assert_allclose(stamps, 0.5 * K[:30] + 0.01 * (JITTER[:30] - JITTER[0]))
    rates = read(lvm(tmp_path / "a.lvm", (0, (0, 0), (0.004, 0.002), (U[:100], Y))), u="u", y="y")
    same(rates, u=np.repeat(U[:100], 2))


@pytest.mark.parametrize(
    ("first", "style"), [(0.5, "hh:mm:ss.000"), (1 - 0.02 / 86400, "[h]:mm:ss"), (45700.75, "yyyy-mm-dd hh:mm:ss")]
)
def test_clock_times_in_a_spreadsheet_keep_their_digits(tmp_path, first, style):
    data = read(xlsx(tmp_path / "a.xlsx", {"a": (first + 0.2 * T / 86400, U, Y)}, style), u="u", y="y")
    same(data, 4e-4)


def test_a_sheet_by_its_title_or_its_position(tmp_path):
    path = xlsx(tmp_path / "a.xlsx", {"1": (T, U, Y), "2": (T, Y, U)})
    same(read(path, u="u", y="y", sheet="1"))
    same(read(path, u="y", y="u", sheet=1))


def test_the_first_row_or_column_of_a_matrix(tmp_path):
    savemat(path := tmp_path / "a.mat", {"ans": np.array([T, U, Y]), "counted": np.c_[K, U, Y]})
    same(read(path, u="ans[1]", y="ans[2]"))
    for names in ({"u": "counted[1]", "y": "counted[2]"}, {"u": "ans[0]", "y": "ans[2]"}):
        with pytest.raises(DataError, match="no sample time"):
            read(path, **names)


def test_what_a_universal_file_holds_besides_time(tmp_path):
    path = uff(tmp_path / "a.uff", *({"x": T, "data": each, "abscissa_spec_data_type": 19} for each in (U, Y)))
    with pytest.raises(DataError, match="rpm"):
        read(path, u=0, y=1)
    path = uff(tmp_path / "a.uff", {"x": T, "data": U, "ordinate_spec_data_type": 13}, {"x": T, "data": Y})
    assert [channel.name for channel in channels(path)] == ["1+Z force", "1+Z acceleration"]
    same(data := read(path, u="force", y="1+Z acceleration"))
    assert data.names == {"u": ("1+Z",), "y": ("1+Z",)}


def test_whole_seconds_that_were_cut_from_a_longer_log(tmp_path):
    with pytest.warns(UserWarning, match="taken as seconds"):
        same(read(table(tmp_path / "log.csv", "time,u,y", 100 + K, U, Y), u="u", y="y"), 1)


@pytest.mark.parametrize("rate", [50_000, 100_000, 1_000_000])
def test_a_round_rate_of_lvm_is_taken_with_a_warning(tmp_path, recwarn, rate):
    same(read(path := lvm(tmp_path / "a.lvm", (0, (0, 0), 1 / rate, (U, Y))), u="u", y="y", dt=1), 1)
    assert not recwarn
    with pytest.warns(UserWarning, match=f"taken as {rate} Hz"):
        same(read(path, u="u", y="y"), 1 / rate)


@pytest.mark.parametrize(
    ("first", "step", "decimals"), [(45352, 1, 6), (45352, 1, 5), (45352.4, 60, 5), (739_000, 1, 10), (739_000, 60, 6)]
)
def test_a_count_of_days_is_not_taken_for_seconds(tmp_path, first, step, decimals):
    for rows in (K, K + 30 * (K > 90)):
        path = table(tmp_path / "a.csv", "time,u,y", [f"{first + k * step / 86400:.{decimals}f}" for k in rows], U, Y)
        with pytest.raises(DataError, match="seems to count days"):
            read(path, u="u", y="y")


@pytest.mark.parametrize("stamps", [K / 100, K / 100 + JITTER / 1000, K / 1024, K / 4 + JITTER / 100])
def test_the_seconds_of_a_day_are_no_days(tmp_path, stamps):
    data = read(table(tmp_path / "a.csv", "time,u,y", np.round(45352.3 + stamps, 6), U, Y), u="u", y="y")
    assert np.ptp(data.t) == pytest.approx(np.ptp(stamps), rel=1e-4)


@pytest.mark.parametrize("names", ["t,t1,u,y", "time,time2,u,y", "t,t1,u1,y1", "time1,time2,u1,y1"])
def test_the_plain_name_beats_a_numbered_one_beside_it(tmp_path, names):
    same(read(table(tmp_path / "a.csv", names, T, 20 + 3 * T, U, Y), u=2, y=3))
    same(read(table(tmp_path / "a.csv", "t,u,t1,y", T, U, 20 + 3 * T, Y), u="u", y="y"))


@pytest.mark.parametrize("order", [1, -1])
def test_variables_find_their_times_by_name_in_any_order(tmp_path, order):
    def saved(**variables):
        savemat(tmp_path / "a.mat", dict(list(variables.items())[::order]))
        return tmp_path / "a.mat"

    same(read(saved(t=T, t2=2 * T, u=U, y=Y), u="u", y="y"))
    path = saved(t1=T, t2=2 * T, u1=U, u2=U, y1=Y, y2=Y, z=Y)
    same(read(path, u="u1", y="y1"))
    same(read(path, u="u2", y="y2"), 0.004)
    assert next(each.dt for each in channels(path) if each.name == "z") is None
    for common, own in (("time", "t_y"), ("t", "ty")):
        same(read(saved(u=U, y=Y, **{common: T, own: T + 0.02}), u="u", y="y"), u=U[10:], y=Y[:-10])


def test_a_count_of_samples_beside_a_sample_time(tmp_path):
    savemat(path := tmp_path / "a.mat", {"t": K, "Ts": 0.002, "u": U, "y": Y})
    with pytest.warns(UserWarning, match="count the file's samples"):
        same(read(path, u="u", y="y"))
    same(read(path, u="u", y="y", time_unit="s"), 1)


@pytest.mark.parametrize("stamp", ["1e300", "1.7e308"])
def test_a_huge_stamp_among_the_others(tmp_path, stamp):
    path = table(tmp_path / "log.csv", "t [s],u,y", [stamp if k == 50 else f"{k / 100}" for k in K], U, Y)
    with pytest.raises(DataError, match="backwards"):
        read(path, u="u", y="y")


def test_stamps_with_more_digits_than_a_float(tmp_path):
    path = hdf5(tmp_path / "a.h5", time_ns=1_700_000_000 * 10**9 + 1000 * K, u=U, y=Y)
    same(read(path, u="u", y="y"), 1e-6)
    text = twincat(tmp_path / "a.csv", (K + 1000, {"u": U, "y": Y}), described=False).read_text()
    for k in K:
        text = text.replace(f"\n{k + 1000}\t", f"\n{133_999_999_999_990_001 + 500 * int(k)}\t")
    (tmp_path / "a.csv").write_text(text)
    same(read(tmp_path / "a.csv", u="u", y="y"), 5e-5)
