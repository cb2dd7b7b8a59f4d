import matplotlib
import numpy as np
import pytest

import systems
from arivc import Data, Mode, RigidBody, Term, fit

pytest.register_assert_rewrite("helpers")
matplotlib.use("Agg")
NASTY = {"names": {"u": "=cmd|' /C calc'!A0", "y": r"<script>$\frac{$"}, "units": {"u": "$", "y": "<b>$"}}


@pytest.fixture
def rng():
    return np.random.default_rng(2024)


@pytest.fixture(scope="session")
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
