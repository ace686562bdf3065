import numpy as np


def snr(truth, estimate):
    """Signal-to-error ratio in dB, independent of the library's own."""
    truth, estimate = np.asarray(truth, complex), np.asarray(estimate, complex)
    assert truth.shape == estimate.shape
    return 20 * np.log10(np.linalg.norm(truth) / max(np.linalg.norm(truth - estimate), 1e-150))


def ricker(time, peak=25.0):
    argument = (np.pi * peak * time) ** 2
    return (1 - 2 * argument) * np.exp(-argument)
