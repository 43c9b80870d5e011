# %% [markdown]
# # Do chicks grow in different ways? Clusters of trajectories
#
# Fifty chicks on four diets were weighed up to twelve times in their first three weeks. Five have
# short records. We look for patterns of growth with the diet hidden.
#
# ## The fit
#
# After the bar stands the subject: all of a chick's rows share one cluster. Each cluster has a
# curve of its own, and `random=` gives each chick its own level and slope about that curve.
# Without the slope, clusters would be needed only to imitate faster and slower growth.

# %%
import pandas as pd

import semistat as ss

chicks = ss.datasets.load("chicks")
fit = ss.mixture("log(weight) ~ ns(day, 3) | chick", chicks, random="~ 1 + day")
ax = fit.plot()

# %%
fit.selection[["k", "auto", "bic", "evidence", "smallest", "selected"]].round(2)

# %% [markdown]
# The default takes two clusters: one grows fast and then slows, and the other starts slowly and
# keeps on. The choice is close, and there is evidence for every further cluster that was tried.
# So the bend of the curve probably varies from chick to chick, and the two clusters are a summary
# of that, not two kinds of bird.
#
# ## Does the diet matter?
#
# `labels` has an entry for each chick.

# %%
diet = chicks.groupby("chick")["diet"].first()
pd.crosstab(diet, fit.labels)

# %%
fit.relate("C(diet)").tests.round(3)

# %% [markdown]
# Diet 4 goes with the early spurt, and diet 1 with the slow start. The test allows for the doubt in
# each chick's cluster.
#
# ## A new chick
#
# `predict_proba` classifies a subject from however many rows it has. After eight days, this one
# could still be either.

# %%
early = chicks.query("chick == 21 and day <= 8")
fit.predict_proba(early).round(2)
