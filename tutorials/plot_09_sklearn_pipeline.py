"""
A scikit-learn Pipeline with cross-validation
=============================================

Predict reaction times from single-trial latency and amplitude, and choose a window without labels.
"""

# %%
# In these simulated trials, the reaction time is the latency of the P3 plus a random motor time.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from mne_trialvar import SimulatedComponent, TriViAL, simulate_epochs
from sklearn.linear_model import RidgeCV
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

response = SimulatedComponent(snr=1.5)
epochs, truth = simulate_epochs(response, n_trials=120, random_state=0)
motor = np.random.default_rng(0).normal(0.15, 0.03, 120)
rt = truth.metadata["p3_latency"].to_numpy() + motor

# %%
# Predict held-out trials
# -----------------------
# Pass the Epochs as ``X``. Each fold learns the waveform from its training trials, and then
# measures its test trials. If your Epochs are not preloaded, call ``epochs.drop_bad()`` first.

p3 = TriViAL(tmin=0.2, tmax=0.6, max_shift=0.15, name="p3")
model = make_pipeline(p3, StandardScaler(), RidgeCV())
folds = KFold(3, shuffle=True, random_state=0)
predicted = cross_val_predict(model, epochs, rt, cv=folds)

_, ax = plt.subplots(figsize=(4.5, 4), layout="constrained")
ax.plot(rt, predicted, ".")
ax.axline((0.55, 0.55), slope=1, color="0.6", zorder=0)
_ = ax.set(
    xlabel="Reaction time (s)",
    ylabel="Predicted (s)",
    title=f"Held-out $R^2$ = {r2_score(rt, predicted):.2f}",
)

# %%
# The feature names show which estimate the prediction relies on.

model.fit(epochs, rt)
names = model[:-1].get_feature_names_out()
pd.DataFrame({"s per SD": model[-1].coef_}, names).round(4)

# %%
# Choose a setting without labels
# -------------------------------
# ``score`` measures how well a fit predicts held-out trials, so a grid search needs no ``y``. A
# ``max_shift`` that is zero or too small scores worse. Those fits would also warn, which
# ``verbose="error"`` silences.

p3.set_params(verbose="error")
search = GridSearchCV(p3, {"max_shift": [0.0, 0.03, 0.15]}, cv=folds)
results = pd.DataFrame(search.fit(epochs).cv_results_)
results[["param_max_shift", "mean_test_score"]].round(2)
