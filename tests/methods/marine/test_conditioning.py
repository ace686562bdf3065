from functools import cache

import numpy as np
import pytest

import opdemult as od
from opdemult.kernels.small_systems import solve_loaded
from opdemult.methods.marine.spikes import find_spikes, neighbours_level
from tests.helpers import ricker, snr


@cache
def raw():
    return od.synthetic.raw_line(n_shots=4, n_samples=300)


def reflections():
    return raw().primaries + raw().multiples


def test_the_parts_of_the_raw_line_sum_to_it():
    assert snr(raw().line.data, (reflections() + raw().direct + raw().noise).data) > 100


def test_swell_and_spikes_are_removed():
    waves = (reflections() + raw().direct).data * raw().line.time
    before, after = (snr(waves, line.data * line.time) for line in (raw().line, od.remove_swell(raw().line).signal))
    assert after > max(before + 15, 20)


def test_mild_swell_on_every_trace_is_removed():
    """Beside it, what the waves leak into the estimate of the incoherent noise is not small."""
    shots, rng = od.synthetic.raw_line(n_shots=3, swell=0).primaries, np.random.default_rng(0)
    frequency = np.fft.rfftfreq(2 * shots.n_samples, shots.dt)
    spectra = np.fft.rfft(rng.standard_normal((3, 32, 2 * shots.n_samples))) * frequency / (1 + (frequency / 5) ** 6)
    swell = np.fft.irfft(spectra)[..., : shots.n_samples] * shots.live
    swell *= 0.1 * shots.data[..., 175:].std() / swell.std()
    assert snr(swell, od.remove_swell(shots + np.float32(swell)).noise.data) > 5


def test_a_quiet_record_keeps_its_waves():
    quiet = (reflections() + raw().direct)[:1]
    assert snr(quiet.data, od.remove_swell(quiet).signal.data) > 30


def test_a_burst_and_a_spike_are_removed_without_the_swell_filter():
    shot = od.synthetic.layered_shot(100 + 12.5 * np.arange(24))
    noise = np.zeros(shot.shape, "f4")
    noise[5, 250:290] = 3 * shot.data.max() * np.random.default_rng(0).standard_normal(40)
    noise[15, 100] = 0.5 * shot.data.max()  # Weaker than the sea floor beside it
    found = od.remove_swell(shot + noise, max_frequency=0).noise.data
    assert snr(noise[5], found[5]) > 15
    assert snr(noise[15], found[15]) > 20


def test_the_order_of_the_traces_does_not_matter():
    shot = next(raw().line.gathers(by="shot"))
    order = np.random.default_rng(0).permutation(shot.n_traces)
    for method in od.remove_swell, od.remove_direct_wave:
        assert snr(method(shot).noise.data[order], method(shot[order]).noise.data) > 60


def test_the_direct_wave_is_subtracted_with_its_bubble():
    assert snr(raw().direct.data, od.remove_direct_wave(reflections() + raw().direct).noise.data) > 28


def test_a_direct_wave_that_began_before_the_record_is_subtracted_from_its_first_sample():
    early = od.synthetic.raw_line(n_shots=1, n_samples=100, dt=0.008, near_offset=50, water_depth=300, swell=0)
    left = od.remove_direct_wave(early.line).signal.data
    assert np.abs(left[0, 0, :3]).max() < 0.1 * np.abs(early.direct.data[0, 0, :3]).max()


def test_a_delayed_record_loses_the_part_of_the_direct_wave_that_it_holds():
    late = (reflections() + raw().direct)[..., 20:]
    assert snr(raw().direct.data[..., 20:], od.remove_direct_wave(late, water_depth=200).noise.data) > 12


def test_the_speed_of_the_direct_wave_is_refined():
    found = od.remove_direct_wave(reflections() + raw().direct, water_velocity=1460)
    assert snr(raw().direct.data, found.noise.data) > 25


def test_a_late_gun_and_a_gain_are_allowed_for():
    line, gain = reflections() + raw().direct, np.float32(raw().line.time) ** 2
    sea = od.Sea(water_depth=200, water_velocity=1500, time_zero=0)
    found = od.remove_direct_wave((gain * line).with_t0(0.2), sea=sea, time_zero=0.2, gain_power=2).noise.data
    assert snr(gain * od.remove_direct_wave(line, sea=sea).noise.data, found) > 30


def test_reflections_are_not_taken_for_a_direct_wave():
    assert snr(reflections().data, od.remove_direct_wave(reflections()).signal.data + 1e-9) > 35


@pytest.mark.parametrize(("depth", "words"), [(None, "no sea floor"), (20, "overlaps")])
def test_a_direct_wave_that_cannot_be_parted_is_left(depth, words):
    noise = np.random.default_rng(0).standard_normal((12, 200))
    shot = od.Gather(noise, dt=0.004, offset=200 + 25.0 * np.arange(12))
    with pytest.warns(od.QualityWarning, match=words):
        assert not od.remove_direct_wave(shot, water_depth=depth).noise.data.any()


def bubbly():
    shot = od.synthetic.layered_shot(100 + 25.0 * np.arange(40), thickness=(300, 250, 350), n_samples=300)
    wavelet = np.zeros(100)
    wavelet[[0, 33, 66, 99]] = 1, 0.3, 0.09, 0.027
    return shot, shot.with_data([np.convolve(trace, wavelet)[:300] for trace in shot.data]), wavelet


def test_the_bubble_is_removed_and_its_wavelet_returned():
    shot, data, _ = bubbly()
    result = od.debubble(data)
    assert snr(shot.data, result.signal.data) > snr(shot.data, data.data) + 10
    assert result.settings["wavelet"][1:].argmax() + 1 == 33
    assert snr(data.data, result.operator @ result.signal.data) > 60
    assert snr(result.noise.data, result.noise_operator @ result.model) > 60
    assert snr(result.signal.data, od.debubble(data, **result.settings).signal.data) > 60


def test_a_known_wavelet_is_inverted_exactly():
    shot, data, wavelet = bubbly()
    assert snr(shot.data, od.debubble(data, wavelet=wavelet).signal.data) > 80
    with pytest.raises(ValueError, match="largest value"):
        od.debubble(data, wavelet=wavelet[::-1])


def test_data_without_a_bubble_are_kept():
    assert snr(bubbly()[0].data, od.debubble(bubbly()[0]).signal.data) > 25


@pytest.mark.filterwarnings("ignore:.*counit")
def test_refractions_on_far_traces_do_not_hide_the_weak_direct_wave_of_field_shots(shared):
    line = od.io.read_line(shared / "field/viking_shots.sgy")
    offset = np.abs(line.offset)[..., None]
    water = (offset < 800) & (line.time < np.hypot(offset, 700) / 1500 - 0.05)
    assert snr(line.data * water, od.remove_direct_wave(line).noise.data * water) > 10


def test_a_shallow_floor_near_its_critical_angle_is_not_taken_for_swell():
    earth = {"thickness": (50, 400, 600), "velocity": (1500, 1950, 2000, 2100), "free_surface": False}
    shot = od.synthetic.layered_shot(110 + 25.0 * np.arange(32), **earth, point_source=True, peak=40)
    shot += np.float32(1e-3 * shot.data.std() * np.random.default_rng(0).standard_normal(shot.shape))
    assert snr(shot.data * shot.time**2, od.remove_swell(shot).signal.data * shot.time**2) > 40


def test_a_record_with_white_noise_and_no_swell_is_left_as_it_is():
    shot = od.synthetic.layered_shot(50 + 25.0 * np.arange(48), thickness=(45, 150, 300), n_samples=400, peak=30)
    shot += np.float32(1e-3 * shot.data.std() * np.random.default_rng(0).standard_normal(shot.shape))
    assert snr(shot.data * shot.time**2, od.remove_swell(shot).signal.data * shot.time**2) > 40


@pytest.mark.parametrize("dip", [0.0, 2.0])
def test_a_direct_wave_that_the_floor_overlaps_on_every_trace_is_subtracted(dip):
    """With its ghosts, the floor returns the derivative of the direct wave's pulse."""
    shots, offset, time = 25.0 * np.arange(8), 100 + 12.5 * np.arange(24), 0.004 * np.arange(150)
    depth = 55 + np.sin(np.radians(dip)) * (shots[:, None, None] - offset[:, None] / 2)
    path = np.hypot(offset[:, None], 2 * depth)
    floor = 1e3 * (2 * depth / path) ** 2 / path * np.gradient(ricker(time - path / 1500, 25), axis=-1)
    direct = 3e4 / offset[:, None] ** 2 * ricker(time - offset[:, None] / 1500, 25) + 0 * floor
    line = od.ShotLine(direct + floor, dt=0.004, source_x=shots, receiver_x=shots[:, None] - offset)
    sea = od.Sea(water_depth=([-400, 400], 55 + np.sin(np.radians(dip)) * np.array([-400, 400])), time_zero=0)
    assert snr(direct, od.remove_direct_wave(line, sea=sea).noise.data) > 15
    assert not od.remove_direct_wave(line.with_data(floor), sea=sea).noise.data.any()


def test_the_direct_wave_of_a_line_does_not_depend_on_its_blocks():
    line = reflections() + raw().direct
    shots = od.Shots(line)
    shots.block = 1
    assert snr(od.remove_direct_wave(line).signal.data, od.remove_direct_wave(shots).read().data) > 100


def test_the_ends_of_a_trace_in_swell_are_no_spikes_but_a_spike_there_is():
    shot = od.synthetic.layered_shot(100 + 12.5 * np.arange(24))
    swell, spike = np.zeros((2, *shot.shape), "f4")
    swell[7] = shot.data.max() * np.sin(2 * np.pi * 3 * (shot.time - shot.time[-1]))
    spike[15, -4] = shot.data.max()
    found = find_spikes(shot.data + swell + spike, np.full(shot.shape, 5.0), reach=12)
    assert not found[7, :12].any() and not found[7, -12:].any()
    assert found[15, -4] == pytest.approx(spike.max(), rel=0.1)


def test_four_adjacent_traces_do_not_move_the_level_of_their_neighbours():
    for first in range(17):
        values = np.ones(20)
        values[first : first + 4] = 1e3
        assert (neighbours_level(values) == 1).all()


def test_small_systems_side_by_side_match_lapack():
    rng = np.random.default_rng(0)
    root, load, right = rng.standard_normal((5, 6, 6)), rng.random((3, 6, 5)), rng.standard_normal((3, 6, 2, 5))
    matrix, out, own = root @ root.transpose(0, 2, 1), np.zeros_like(right), np.zeros_like(load)
    solve_loaded(matrix.transpose(1, 2, 0).copy(), load, right, out, own)
    inverse = np.linalg.inv(matrix + load.transpose(0, 2, 1)[..., None] * np.eye(6))
    assert np.allclose(out, np.einsum("csij,cjks->ciks", inverse, right))
    assert np.allclose(own, np.einsum("csii->cis", inverse))


def test_swell_that_outweighs_the_reflections_is_removed():
    shot = od.synthetic.layered_shot(100 + 25.0 * np.arange(48))
    hiss = shot.with_data(np.random.default_rng(0).standard_normal(shot.shape, "f4"))
    swell = od.processing.bandpass(hiss, band=(1, 3)).data
    result = od.remove_swell(shot + 10 * shot.data.std() / swell.std() * swell)
    assert od.qc.snr(shot, result.signal) > od.qc.snr(shot, result.signal + result.noise) + 15
