"""These measures judge a fit against the truth."""

import numpy as np

REPAIRS = {"outliers", "drift", "tone", "clipping", "repeats", "wrap", "saturation", "friction"}
ALARMS = {"misfit", "nonlinear", "time_varying", "input_noise", "feedback", "phase_sign"} | REPAIRS


def alarmed(result):
    """This says whether a finding names a fault of the rig."""
    return any(finding.kind in ALARMS for finding in result.findings)


def response_error(response, truth):
    """This returns the relative root-mean-square error of a complex frequency response."""
    return np.linalg.norm(response - truth) / np.linalg.norm(truth)
