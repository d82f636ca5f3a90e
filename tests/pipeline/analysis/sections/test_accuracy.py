import numpy as np
import pytest

from made_up import made_up
from msfilter.analysis.report import write_report

pytestmark = pytest.mark.filterwarnings("error")


def test_errors_are_monte_carlo_errors_though_the_hidden_path_is_known(tmp_path, charts):
    write_report(
        made_up(particles=[100, 1600], replicate=range(8), times=range(1, 201), quantities=["x"]), tmp_path
    )
    for name in ("error_vs_particles", "error_vs_cost"):
        drawn = charts[name].numbers.query("estimator == 'standard'")
        # Each is from 7 x 200 degrees of freedom. The hidden path is 0.5 away.
        np.testing.assert_allclose(
            drawn["error"], np.sqrt(8 / drawn["particles"]), rtol=4 / np.sqrt(2 * 1400)
        )
