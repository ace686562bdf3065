import pytest

import opdemult as od
from tests.helpers import snr


@pytest.mark.filterwarnings("ignore::opdemult.QualityWarning")
def test_segy_shots_through_srme_and_radon_keep_their_headers(cli):
    shots = [25.0 * shot for shot in range(30)]
    cable = [[shot - 25.0 * channel for channel in range(1, 17)] for shot in shots]
    earth = {"thickness": [120, 250], "velocity": [1500, 2000, 2600], "density": [1000, 1900, 2200], "peak": 12}
    earth |= {"n_samples": 100, "dt": 0.008}
    primaries = od.synthetic.layered_line(shots, cable, free_surface=False, **earth)
    od.io.write("shots.sgy", od.synthetic.layered_line(shots, cable, **earth), sample_format="ibm")

    cli("srme shots.sgy srme.sgy --passes 3")
    cli("radon srme.sgy out.sgy --moveout -0.1 0.3 --cut 0.15 --velocity 1500 --method least-squares --workers 1")

    before, after = od.io.read("shots.sgy"), od.io.read("out.sgy")
    assert after.headers["raw"].tobytes() == before.headers["raw"].tobytes()
    assert after.origin.file_header[3200:] == before.origin.file_header[3200:]
    truth = primaries.data.reshape(before.shape)
    assert snr(truth, after.data) > snr(truth, before.data) + 6
