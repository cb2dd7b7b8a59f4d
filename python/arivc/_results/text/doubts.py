"""The core's reasons to doubt a model as warnings."""

from collections.abc import Iterator

from ..contents.origin import Origin
from ..contents.report import Report
from .finding import Finding

_TEXTS = {
    "poor_fit": "The model explains little: its simulation fits {value:.0f} %. Check the channels, look for an input "
    "that was not logged, or excite harder.",
    "unsettled": "The mode at {value:.5g} Hz has no damping, which any real one has. It may stand for a drift or a "
    "tone; test for longer, or state the terms.",
    "inconsistent": "Fitted to the rest of the record, these terms predict the last quarter of {output} with "
    "{value:.3g} times their error, so the model may not hold for other inputs. Test for longer, and validate on a "
    "second record.",
}


def of_doubts(report: Report, origin: Origin) -> Iterator[Finding]:
    """A warning for each doubt. One of a kind that a later release has added is still a warning."""
    for kind, output, value in report["doubts"]:
        name = None if output is None else origin.names["y"][output]
        text = _TEXTS.get(kind, "A later arivc has a doubt about this model; upgrade to read it.")
        yield Finding(kind, text.format(output=name, value=value), value=value, channel=name, severity="warning")
