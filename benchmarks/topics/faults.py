"""The faults of a log should be repaired and named, and a sound record should be left alone at little cost."""

from benchmarks.board.benchmark import Benchmark
from benchmarks.board.figures import median, share
from benchmarks.board.meter import fitting, race
from benchmarks.records import faulty, sound


def faulty_log(fault, seed):
    """The seeds go through the rigs in turn. Each fault begins at another rig, so that a few seeds meet them all."""
    rigs = faulty.rigs_for(fault)
    rig = rigs[(seed + [*faulty.FAULTS, *faulty.AXES].index(fault)) % len(rigs)]
    right, named, _ = faulty.trial(fault, rig, seed // len(rigs))
    return {"right": right, "named": named}


def sound_log(kind, seed):
    return {"repaired": bool(sound.repaired(kind, seed))}


def repair_cost(kind, seed):
    model, data, options = sound.draw(kind, seed)
    calls = {
        (start, repair): fitting(data, terms, repair=repair, **options)
        for start, terms in (("blind", None), ("true", model.terms))
        for repair in ("auto", False)
    }
    times, _ = race(calls)
    return {start: times[start, "auto"] / times[start, False] for start in ("blind", "true")}


KINDS = {kind: kind for kind in sound.KINDS}
BENCHMARKS = [
    Benchmark(
        "faults",
        faulty_log,
        {fault: fault for fault in faulty.FAULTS | faulty.AXES},
        [share("right"), share("named")],
        runs=(4, 40),
        pooled=True,
    ),
    Benchmark("sound", sound_log, KINDS, [share("repaired", best=0.0)], runs=(5, 50), pooled=True, brief=True),
    Benchmark(
        "repair-cost",
        repair_cost,
        KINDS,
        [median("from the data alone", "blind"), median("from the true terms", "true")],
        runs=(1, 4),
        speed=True,
        pooled=True,
        brief=True,
    ),
]
