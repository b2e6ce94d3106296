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
# Simulate a source
# -----------------
# We place one dipole in the right hemisphere. Its latency varies by more than the width of its
# peak.

places, gain = forward["source_rr"], forward["sol"]["data"]
source = np.linalg.norm(places - (0.04, -0.02, 0.08), axis=1).argmin()
field = gain[:, 3 * source : 3 * source + 3] @ (0.3, -0.5, 0.8)
response = SimulatedComponent(topography=field, width=0.03, jitter=0.05, snr=1)
epochs, truth = simulate_epochs(response, info=info, random_state=0)
epochs = epochs.set_eeg_reference()

# %%
# Scan
# ----
# The reference, projectors and whitening of the data are applied to the lead field automatically.

settings = dict(tmin=0.25, tmax=0.55, max_shift=0.15, name="p3")
scan = TriViAL(forward=forward, **settings).fit(epochs)
figure = scan.plot_map()

# %%
# ``dipole_`` is an :class:`mne.Dipole` and ``stc_`` is a source estimate, so with an MRI you can
# plot and morph them with MNE. The scan screens all sources quickly, and fits only the best ones in
# full.

miss = 1e3 * np.linalg.norm(scan.dipole_.pos[0] - places[source])
print(f"{miss:.0f} mm from the true source")
print(f"{scan.refined_.sum()} of {len(places)} sources were fitted in full")

# %%
# The waveform and the single-trial estimates come from the fit at the best source.

error = (scan.metadata_["p3_latency"] - truth.metadata["p3_latency"]).std()
print(f"Latency error {1e3 * error:.0f} ms, for a jitter of 50 ms")

# %%
# Test regions
# ------------
# ``labels`` restricts the search. It takes boolean masks or, for a cortical source space,
# :class:`mne.Label` objects. With ``patches=True``, each label is treated as one extended source.

regions = {
    side: np.linalg.norm(places - (x, -0.02, 0.08), axis=1) < 0.02
    for side, x in (("left", -0.04), ("right", 0.04))
}
settings |= dict(labels=list(regions.values()), patches=True)
patches = TriViAL(forward=forward, **settings).fit(epochs)
for side, mask in regions.items():
    print(f"{side}: log-likelihood {patches.stc_.data[mask].max():.0f}")

# %%
# :doc:`/methods/scanning` explains the values of the map, and when one dipole is not enough.
