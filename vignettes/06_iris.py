# %% [markdown]
# # Iris, with sced
#
# Can four measurements alone tell three species of iris apart? We hide the species, cluster the
# flowers with `sced`, and then look.

# %%
import pandas as pd

import semistat as ss

iris = ss.datasets.load("iris")
fit = ss.sced("~ . - species", iris, k=3)
fit.summary()

# %% [markdown]
# `sced` gives all clusters one *scatter*: the same spreads and correlations. One cluster has no
# uncertainty, and the other two overlap a little. We come back to the caution below.

# %%
ax = fit.plot()

# %%
pd.crosstab(iris["species"], fit.labels)

# %% [markdown]
# Three flowers of 150 are in the wrong cluster. `augment()` returns the data with each row's
# cluster and uncertainty, so the doubtful flowers are easy to list.

# %%
fit.augment().nlargest(5, "uncertainty")

# %% [markdown]
# ## What shape are the clusters?
#
# `sced` does not assume that they are Gaussian. It estimates how the density falls with the
# distance from a centre, which is called the *generator*. Here it falls more slowly than a
# Gaussian.

# %%
ax = fit.plot("generator")

# %% [markdown]
# ## How sure are the estimates, and does the model fit?

# %%
boot, test = fit.bootstrap(100), fit.gof(99)
boot.summary()

# %%
test.summary()

# %%
ax = test.plot()

# %% [markdown]
# The test rejects the model, and says where: in petal width, one cluster is wider than the shared
# scatter allows. The species do differ in spread.

# %%
iris.groupby("species")[["petal_length", "petal_width"]].std().round(2)

# %% [markdown]
# ## How many clusters?
#
# Give `k` a range, or leave it out, and a criterion chooses.

# %%
chosen = ss.sced("~ . - species", iris, k=range(1, 7))
ax = chosen.plot("criterion")

# %% [markdown]
# `sced` prefers four, with three close behind: a shared scatter needs an extra cluster to cover the
# widest species. `mixture` lets the spreads differ. `compare` sets the fits side by side: `cv` is
# the log-likelihood of held-out flowers, and `ari[j]` the agreement with fit j, 1 at best.

# %%
table = ss.compare(fit, chosen, ss.mixture("~ . - species", iris, k=3), cv=5)
table[["model", "k", "cv", "cv_diff", "cv_se", "ari[0]"]].round(2)

# %% [markdown]
# ## Conclusion
#
# Three clusters of one scatter recover the species, with three errors in 150. As a description of
# the measurements that model fails, because the species differ in spread. `mixture` finds nearly
# the same groups, and predicts held-out flowers better.
