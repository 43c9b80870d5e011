# %% [markdown]
# # Getting started, on Iris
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
# The formula lists the variables: `.` is every column, and `- species` takes one out. Clusters are
# numbered from 0, largest first. *Uncertainty* is the mean probability that a flower belongs
# somewhere else: one cluster has none, and the other two overlap a little.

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
# distance from a centre. Here it falls more slowly than a Gaussian does.

# %%
ax = fit.plot("generator")

# %% [markdown]
# ## How sure are the estimates, and does the model fit?

# %%
boot, test = fit.bootstrap(200), fit.gof(199)
boot.summary()

# %%
test.summary()

# %%
ax = test.plot()

# %% [markdown]
# The clusters are stable, and the test of fit does not reject the model. With 150 rows it can miss
# a real flaw, and there is one: the model gives every cluster the same scatter, but setosa's
# petals vary far less than the others'.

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
# SPIC prefers four: a shared scatter needs an extra cluster to cover the widest species.
# `copula_mixture` gives each cluster its own scales and dependence, and `compare` sets the fits
# side by side. The columns `ari[j]` measure the agreement with fit j.

# %%
ss.compare(fit, chosen, ss.copula_mixture("~ . - species", iris, k=3))

# %% [markdown]
# ## New flowers, and a report

# %%
new = {"sepal_length": [5.0, 6.1], "sepal_width": [3.4, 2.8]}
new |= {"petal_length": [1.5, 4.9], "petal_width": [0.2, 1.6]}
fit.predict_proba(new).round(3)

# %%
path = fit.report("iris.html", boot=boot, gof=test)

# %% [markdown]
# ## Conclusion
#
# Three elliptical clusters recover the species, with three errors in 150, and survive resampling.
# As a description of the measurements the model is only approximate, because the species differ in
# spread; that is also why the criterion asks for a fourth cluster.
