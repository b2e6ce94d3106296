"""
A step in an MNE pipeline
=========================

Go from Raw to Epochs, a jitter-corrected Evoked, a source estimate and a report.
"""

# %%
# A recording
# -----------
# One dipole in a spherical head responds to each of 100 targets. We concatenate the simulated
# trials into a Raw object, which takes the place of ``mne.io.read_raw(...)``.

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
from mne.minimum_norm import apply_inverse, make_inverse_operator
from mne_trialvar import (
    SimulatedComponent,
    TriViAL,
    add_to_report,
    simulate_epochs,
)

montage = mne.channels.make_standard_montage("biosemi32")
info = mne.create_info(montage.ch_names, 128.0, "eeg").set_montage(montage)
head = mne.make_sphere_model("auto", "auto", info)
sources = mne.setup_volume_source_space(pos=15.0, sphere=head, exclude=20.0)
forward = mne.make_forward_solution(info, None, sources, head)
distances = np.linalg.norm(forward["source_rr"] - (0.03, -0.03, 0.09), axis=1)
place = distances.argmin()

field = forward["sol"]["data"][:, 3 * place + 2]
component = SimulatedComponent(snr=1.5, topography=field)
span = dict(tmin=-0.5, tmax=1.2)
trials, truth = simulate_epochs(component, info=info, random_state=0, **span)
raw = mne.io.RawArray(np.hstack(trials.get_data()), info)
onsets = 0.5 + np.arange(len(trials)) * len(trials.times) / info["sfreq"]
raw = raw.set_annotations(mne.Annotations(onsets, 0.0, "target"))

# %%
# Preprocess as usual, then fit instead of averaging
# --------------------------------------------------

raw.filter(0.1, 30.0).set_eeg_reference(projection=True)
epochs = mne.Epochs(raw, tmin=-0.3, tmax=1.0, preload=True)
p3 = TriViAL(tmin=0.2, tmax=0.6, max_shift=0.15, name="p3").fit(epochs)
figure = p3.evoked_.plot_joint(times=[0.3, 0.4, 0.5])

# %%
# Source estimates
# ----------------
# ``evoked_`` has the projectors and ``nave``, so you can apply an inverse operator to it as to any
# average. At the true source, the plain average has lost part of the peak.

noise_cov = mne.compute_covariance(epochs, tmax=0.0)
inverse = make_inverse_operator(epochs.info, forward, noise_cov)

_, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
evokeds = {"Plain average": epochs.average(), "TriViAL": p3.evoked_}
for label, evoked in evokeds.items():
    stc = apply_inverse(evoked, inverse, method="sLORETA")
    ax.plot(stc.times, stc.data[place], label=label)
ax.set(xlabel="Time (s)", ylabel="sLORETA at the source")
_ = ax.legend()

# %%
# The fitted waveform is smoothed and of low rank, so its noise differs from that of an average. Use
# its dSPM or sLORETA values as a map, not as test statistics.
#
# Report and save
# ---------------
# The fit becomes one section of your own report, and its columns are saved with the Epochs.

report = mne.Report(title="Subject 1")
report.add_figure(ax.figure, "Source time course")
add_to_report(report, p3, epochs)

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    report.save(folder / "sub-01_report.html", open_browser=False)
    p3.evoked_.save(folder / "sub-01_ave.fif")
    p3.add_metadata(epochs).save(folder / "sub-01_epo.fif")
    print(sorted(file.name for file in folder.iterdir()))
