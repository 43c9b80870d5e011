# %% [markdown]
# # Getting started: penguins, with mixture
#
# Do 344 Antarctic penguins fall into groups by their bodies alone, and what are the groups? We hide
# the species, cluster the birds, and then look.

# %%
import pandas as pd

import semistat as ss

penguins = ss.datasets.load("penguins")
penguins.isna().sum()

# %% [markdown]
# Two birds were not measured at all, and nine more lack their sex.
#
# ## Groups in the four measurements
#
# The formula lists the variables: `.` is every column, and `- species` takes one out. There is no
# need to standardise, or to say how many clusters there are.

# %%
body = "~ . - species - island - sex - year"
fit = ss.mixture(body, penguins)
fit.summary()

# %% [markdown]
# There are three clusters, numbered from 0, largest first. *Uncertainty* is the mean probability
# that a bird belongs somewhere else. The birds with the longest flippers stand apart, and the other
# two clusters differ mainly in the length of the bill.

# %%
ax = fit.plot()

# %%
boot = fit.bootstrap(100)  # for the intervals
ax = fit.plot("profile", boot=boot)

# %%
pd.crosstab(penguins["species"], fit.labels)

# %% [markdown]
# The clusters are the species, but for a handful of birds.
#
# ## Where do they live?
#
# `relate` describes the clusters by variables that were not in the fit, and allows for the birds
# that are assigned wrongly. A small p-value says that the clusters differ on that variable.

# %%
related = fit.relate("island + sex")
related.tests

# %%
axes = related.plot()

# %% [markdown]
# One cluster lives on all three islands, and the others on one each. All are about half female.
#
# ## A category, with gaps
#
# Males are larger than females, so each cluster may hold two. `C(sex)` makes sex a clustering
# variable. The nine birds that lack it stay in the fit, and count through their measurements.

# %%
finer = ss.mixture(f"{body} + C(sex)", penguins)
pd.crosstab([penguins["species"], penguins["sex"].fillna("unknown")], finer.labels)

# %%
finer.category_probs.round(2)

# %% [markdown]
# Now there are six clusters: the two sexes of each species. `impute()` fills each gap with its
# most probable value. These are guesses from body size, and should not be analysed as data.

# %%
unsexed = penguins["sex"].isna() & penguins["body_mass_g"].notna()
finer.impute().loc[unsexed, ["species", "bill_depth_mm", "body_mass_g", "sex"]]

# %% [markdown]
# ## New birds, and a report
#
# A new row may have gaps too. Without its bill length, the second bird could be in either of two
# clusters.

# %%
new = {"bill_length_mm": [47.0, None], "bill_depth_mm": [15.0, 18.5]}
new |= {"flipper_length_mm": [215, 197], "body_mass_g": [5000, 3700]}
fit.predict_proba(new).round(2)

# %%
path = fit.report("penguins.html", boot=boot)

# %% [markdown]
# ## Conclusion
#
# The four measurements give three groups, which are the species and live on different islands.
# With sex added, each parts in two. Both answers are right: the clusters are the strongest grouping
# in the variables that you give, so choose those with your question in mind.
