import numpy as np
import pytest

import opdemult as od

TIME, OFFSET = 0.004 * np.arange(250), 10.0 * np.arange(50)[::-1]
WAVE = od.Gather(np.cos(2 * np.pi * 20 * (TIME - OFFSET[:, None] / 1000)), dt=0.004, offset=OFFSET)


def test_a_plane_wave_peaks_at_its_frequency_and_wavenumber_against_a_reference():
    ax = od.plot.fk_spectrum(WAVE, reference=WAVE.with_data(10 * WAVE.data), reject=(800, 1200))
    values, (left, right, *_) = ax.images[0].get_array(), ax.images[0].get_extent()
    row, column = np.unravel_index(values.argmax(), values.shape)
    assert (row, left + (column + 0.5) / values.shape[1] * (right - left)) == pytest.approx((20, 0.02))
    assert values.max() == pytest.approx(-20)
    assert ax.get_ylim() == (0, 125)
    k, f = ax.collections[0].get_paths()[0].vertices.T
    assert np.abs(f / k)[f > 10] == pytest.approx(1000, rel=0.22)


def test_the_autocorrelogram_shows_an_echo_at_its_delay():
    echo = od.Gather([np.eye(250)[200] - 0.5 * np.eye(250)[230], np.zeros(250)], dt=0.004, t0=1)
    ax = od.plot.autocorrelogram(echo)
    values = ax.images[0].get_array().filled()
    assert values[[0, 30]] == pytest.approx(np.array([[1, 0], [-0.4, 0]]))
    assert ax.get_ylim() == pytest.approx((0.602, -0.002))


def test_spectra_share_one_gain():
    ax = od.plot.spectrum({"loud": WAVE, "quiet": WAVE.with_data(0.1 * WAVE.data)})
    peaks = [line.get_xydata()[line.get_ydata().argmax()] for line in ax.lines]
    assert np.array(peaks) == pytest.approx(np.array([[20, 0], [20, -20]]))
