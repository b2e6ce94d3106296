"""
Source scanning
===============

Localise a response whose latency varies, and measure it in every trial at that location.
"""

# %%
# A forward solution
# ------------------
# Any :class:`mne.Forward` for your sensors will do. This one needs no MRI: 64 electrodes, a
# spherical head and a grid of 10 mm.

import mne
import numpy as np

from mne_trialvar import SimulatedComponent, TriViAL, simulate_epochs

mne.set_log_level("warning")
montage = mne.channels.make_standard_montage("biosemi64")
info = mne.create_info(montage.ch_names, 128.0, "eeg").set_montage(montage)
head = mne.make_sphere_model("auto", "auto", info)
grid = mne.setup_volume_source_space(pos=10.0, sphere=head, exclude=10.0)
forward = mne.make_forward_solution(info, None, grid, head)

# %%
# Plant a source
# --------------
# One dipole on the right, whose latency varies by more than its peak is wide.

source = np.linalg.norm(forward["source_rr"] - (0.04, -0.02, 0.08), axis=1).argmin()
field = forward["sol"]["data"][:, 3 * source : 3 * source + 3] @ (0.3, -0.5, 0.8)
response = SimulatedComponent(topography=field, width=0.03, jitter=0.05, snr=1.0)
epochs, truth = simulate_epochs(response, info=info, random_state=0)
epochs = epochs.set_eeg_reference()

# %%
# Scan
# ----
# The lead field gets the data's reference, projectors and whitening by itself.

settings = dict(tmin=0.25, tmax=0.55, max_shift=0.15, name="p3", forward=forward)
scan = TriViAL(**settings).fit(epochs)
figure = scan.plot_map()

# %%
# ``dipole_`` is an :class:`mne.Dipole` and ``stc_`` a source estimate, so with an MRI they go into
# MNE's own plots and morphs. Only the best sources needed a full fit.

miss = 1e3 * np.linalg.norm(scan.dipole_.pos[0] - forward["source_rr"][source])
print(f"{miss:.0f} mm from the true source")
print(f"{scan.refined_.sum()} of {forward['nsource']} sources were fitted in full")

# %%
# The waveform and each trial's estimates come from the fit at that source.

figure = scan.plot(epochs)

# %%
# Test regions
# ------------
# ``labels`` restricts the search. On a cortical source space it takes :class:`mne.Label` objects,
# and on any it takes masks. With ``patches=True`` each label is one extended source.

regions = {
    side: np.linalg.norm(forward["source_rr"] - (x, -0.02, 0.08), axis=1) < 0.02
    for side, x in (("left", -0.04), ("right", 0.04))
}
patches = TriViAL(labels=list(regions.values()), patches=True, **settings).fit(epochs)
for side, mask in regions.items():
    print(f"{side}: log-likelihood {patches.stc_.data[mask].max():.0f}")

# %%
# :doc:`/methods/scanning` says what the map's values mean, and where one dipole is not enough.
