import numpy as np
import pytest
from scipy.special import j0

import opdemult as od
from tests.helpers import ricker, snr


def wavenumber_integral(guide, offset, depths, n_samples, dt, peak):
    """The whole field of a point source in the layer, with no use of modes."""
    n_fft, decay = 2 * n_samples, 3 / (n_samples * dt)
    time = dt * np.arange(n_fft)
    wavelet = np.fft.rfft(ricker(time - 0.2, peak) * np.exp(-decay * time))
    omega = 2 * np.pi * np.fft.rfftfreq(n_fft, dt)[: int(3.5 * peak * n_fft * dt)] - 1j * decay
    k = np.arange(0, 0.35, 4e-4)[:, None]
    kz, p_wave = (-1j * np.sqrt(k**2 - (omega / v) ** 2) for v in (1500, guide.floor_velocity))
    impedance = guide.density_ratio / p_wave
    if guide.shear_velocity:
        ks = omega / guide.shear_velocity
        s_wave = -1j * np.sqrt(k**2 - ks**2)
        impedance = impedance * ((ks**2 - 2 * k**2) ** 2 + 4 * k**2 * p_wave * s_wave) / ks**4
    r = (impedance * kz - 1) / (impedance * kz + 1)
    shallow, deep = depths
    floor = r * np.exp(-2j * kz * guide.water_depth)
    field = 2 * np.sin(kz * shallow) / kz * (np.exp(-1j * kz * deep) + floor * np.exp(1j * kz * deep)) / (1 + floor)
    spectrum = 4e-4 * (k * j0(k * offset)).T @ field * wavelet[: omega.size]
    return (np.fft.irfft(spectrum, n_fft) * np.exp(decay * time))[:, round(0.2 / dt) :][:, :n_samples]


@pytest.mark.parametrize("floor", [{"floor_velocity": 2000}, {"floor_velocity": 4000, "shear_velocity": 2200}])
def test_the_modes_add_up_to_the_full_wavefield_far_from_the_source(floor):
    guide, offset = od.Waveguide(60, **floor), np.array([2000.0, 2500.0])
    modes = od.synthetic.guided_wave_gather(
        guide, offset, n_samples=400, dt=0.008, peak=12, source_depth=10, receiver_depth=45
    )
    # Head waves and leaking modes, which the sum leaves out, are the difference.
    assert snr(wavenumber_integral(guide, offset, (10, 45), 400, 0.008, 12), modes.data) > 20


def test_bad_input():
    guide = od.Waveguide(20, floor_velocity=2000)
    with pytest.raises(ValueError, match="offset includes 0"):
        od.synthetic.guided_wave_gather(guide, [0, 100])
    with pytest.raises(ValueError, match="source_depth"):
        od.synthetic.guided_wave_gather(guide, [100], source_depth=30)
