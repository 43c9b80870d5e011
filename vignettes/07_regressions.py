# %% [markdown]
# # Two ways to hear an octave: a mixture of regressions
#
# A musician heard a tone whose overtones were stretched, and tuned a second tone to the octave
# above it. If the ear follows the fundamental, the tuned ratio is 2 whatever the stretch. If it
# follows the overtones, the ratio equals the stretch. Which happened in these 150 trials?
#
# ## One line

# %%
import pandas as pd

import semistat as ss

tone = ss.datasets.load("tone")
line = ss.mixture("tuned ~ stretch", tone, k=1, tails="gaussian")
line.coefficients.round(2)

# %% [markdown]
# One cluster with Gaussian tails is least squares. Its slope is neither 0 nor 1, and so supports
# neither theory.
#
# ## A line for each cluster
#
# With a response on the left of the formula, each cluster is a regression.

# %%
fit = ss.mixture("tuned ~ stretch", tone)
ax = fit.plot()

# %%
fit.summary(boot=200)

# %% [markdown]
# There are two lines. One is nearly level at 2, although the interval for its slope lies just above
# 0. The other has intercept 0 and slope 1, within narrow intervals. The tails are heavy, so the few
# trials that are far from both lines hardly pull on either. Among the candidates, BIC would take a
# third cluster: it looks for the best density, and the default criterion for distinct groups.
#
# ## Which trials are in doubt?
#
# The lines cross at a stretch of 2, where both theories predict the same answer.

# %%
trials = fit.augment()
distance = pd.cut((trials["stretch"] - 2).abs(), [0, 0.1, 0.3, 1.1], right=False)
distance.name = "distance from the crossing"
trials.groupby(distance, observed=True)["uncertainty"].agg(["size", "mean"]).round(2)

# %% [markdown]
# `typicality` is the chance that a member of the cluster lies farther from its line. The smallest
# values mark trials that neither theory explains.

# %%
trials.assign(typicality=fit.typicality).nsmallest(4, "typicality").round(4)

# %% [markdown]
# ## Conclusion
#
# Both happened. In about three trials of five the musician tuned close to the true octave, and in
# the rest followed the overtones almost exactly. The single line averages the two, and describes
# neither. The trials come from one person and are taken as independent, so the intervals say
# nothing about other listeners.
