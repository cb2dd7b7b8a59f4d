"""How each part of a fit was set, in plain words."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..contents import tracks
from ..contents.fitted import Fitted
from ..contents.report import delay_errors


def choices(fitted: Fitted) -> list[tuple[str, str]]:
    """How each part of the fit was set: stated, or decided from the data."""
    report, asked, records = fitted.report, fitted.origin.settings, fitted.origin.records
    kinds = {facts.kind for facts in records}

    def how(stated: object) -> str:
        return "" if stated is not None or asked.plain else " (decided)"

    found = []
    if fitted.origin.terms is None:
        ceiling = f", at most {asked.order} poles" if asked.order else ""
        plain = any(rule == "plain fit" and kept for rule, _, _, kept in report["decisions"]) and report["too_small"]
        criterion = "their simulation" if plain else "the Bayesian information criterion"
        found.append(("terms", f"chosen by {criterion}{ceiling}"))
    if asked.delay is None and not asked.plain and not asked.delays:
        found.append(("delay", f"{_delays(fitted)} (decided)"))
    if asked.constraints:
        found.append(("constraints", _constraints(asked.constraints)))
    if report["instrumented"]:
        found.append(
            ("loop", "closed; the instrument comes from " + ("the controller" if asked.controller else "r and d alone"))
        )
    if isinstance(asked.controller, tuple) and asked.controller[-1]:
        found.append(("controller", f"continuous; discretised by Tustin's rule at {records[0].dt:.6g} s"))
    if any(facts.worked_out for facts in records):
        found.append(("input", "not logged; worked out by the controller, so any error in that is the model's too"))
    if rows := records[0].decay:
        more = ", and the like in the other records" * (len(records) > 1)
        found.append(("input", f"none; the free decay of samples {rows[0]} to {rows[1] - 1}{more} (decided)"))
        found.append(("gains", "those of an impulse just before it, and no property of the plant"))
    if decays := sorted({facts.window_decay for facts in records} - {0}):
        found.append(
            ("window", f"exponential, {', '.join(f'{own:g}' for own in decays)} 1/s; taken out of the damping")
        )
    if asked.band:
        found.append(("band", f"{asked.band[0]:g} to {asked.band[1]:g} Hz; the fit percentage is within it"))
    if fitted.origin.matched:
        found.append(("channels", "matched by name"))
    if asked.shapes:
        found.append(("shapes", f"{asked.shapes}, each residue of rank one"))
    if kinds != {"response"}:
        if report["measured"]:
            found.append(("input", "measured and not held, so band-limited (decided)"))
        if any(report["periods"]):
            found.append(("period", _periods(fitted)))
        settled = report["periods"] and all(report["periods"]) and not report["estimated"][0]
        if settled or all(facts.period for facts in records):
            found.append(("initial state", "periodic steady state"))
        elif report["steady"]:
            found.append(("initial state", "steady at the input's first level (decided)"))
        elif not asked.free_decay:
            found.append(("initial state", ("estimated" if report["estimated"][0] else "at rest") + how(asked.initial)))
        offset = tracks.offset(report, fitted.origin)
        offsets: Any = np.ravel(offset) if offset is not None and report["estimated"][1] else []
        shown = f"{offsets[0]:.6g} {fitted.origin.units['y'][0]}".strip() if len(offsets) == 1 else "estimated"
        found.append(("offset", (shown if report["estimated"][1] else "none") + how(asked.offset)))
    orders = sorted({(len(ar) - 1, len(ma) - 1) for ar, ma, _ in report["noise"]})
    shown = ", ".join("white" if order == (0, 0) else f"ARMA{order}" for order in orders)
    if report["relative"]:
        shown = "grows with the size of the response"
    elif report["misfit"] and fitted.origin.terms is None and asked.order is None:
        shown = f"{'by bands' if report['on_lines'] else shown}, with a floor for misfit"
    found.append(("noise", shown + how(asked.noise)))
    return found


def _delays(fitted: Fitted) -> str:
    delays = fitted.model.delays
    if np.ptp(delays):
        by_output, by_input = np.ptp(delays, axis=0).any(), np.ptp(delays, axis=1).any()
        return f"one for each {'path' if by_output and by_input else 'output' if by_output else 'input'}"
    if delay_errors(fitted.report, fitted.origin.channels).any():
        return "estimated"
    return "whole samples, as the terms can imitate any fraction" if fitted.model.delay else "none"


def _constraints(constraints: Sequence[tuple[float | None, int]]) -> str:
    gains, degrees = ({own for own in each if own is not None} for each in zip(*constraints, strict=True))
    stated = (("static gain", gains), ("relative degree", degrees - {0}))
    return "; ".join(f"{name} {f'{min(own):g}' if len(own) == 1 else 'by path'}" for name, own in stated if own)


def _periods(fitted: Fitted) -> str:
    """The first periodic record's period, its transient, and the excited lines."""
    pairs = zip(fitted.report["periods"], fitted.origin.records, strict=True)
    (period, first, count), facts = next((own, facts) for own, facts in pairs if own)
    lines = "the excited lines from {:.4g} to {:.4g} Hz".format(*fitted.report["excited"])
    transient = f" after a transient of {first} samples" if first >= period else ""
    return f"{period} samples{'' if facts.period else ' (decided)'}; the mean of {count}{transient}, on {lines}"
