from numpy.testing import assert_array_equal

import gnssmet
from gnssmet.api.demo import DEMO_NETWORK
from tests.simulated import SMALL


def test_a_campaign_keeps_its_truth_after_another_replaces_it(tmp_path):
    def simulate(seed):
        settings = {"simulation": SMALL | {"hours": 1, "seed": seed}}
        return gnssmet.simulate(DEMO_NETWORK, tmp_path, settings=settings)

    first = simulate(1)
    before = gnssmet.open_campaign(tmp_path)
    with before.field as field:
        zenith, ipw_mm = before.zenith, field["ipw"].to_numpy()
    assert not simulate(2).zenith.equals(zenith)
    assert first.zenith.equals(zenith)
    with first.field as field:
        assert_array_equal(field["ipw"], ipw_mm)
