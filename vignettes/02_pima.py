# %% [markdown]
# # Pima, with sced
#
# **These data have been withdrawn upstream,** because the records were apparently shared without
# informed consent. Choose other data for new work; `ss.datasets.describe("pima")` has the details.
#
# Do routine clinical measurements on 768 Pima women fall into groups, and do the groups have
# anything to do with diabetes? The diagnosis stays out of the fit.
#
# ## Missing values

# %%
import numpy as np
import pandas as pd

import semistat as ss

pima = ss.datasets.load("pima")
pima.isna().sum()

# %% [markdown]
# Insulin is missing for nearly half of the women. `sced` drops incomplete rows, warns, and puts
# the count in the summary; `mixture` would keep them. Glucose, insulin and age are skewed, and the
# clusters of `sced` are symmetric, so we take logs in the formula.
#
# ## Choosing k

# %%
formula = "~ log(glucose) + log(insulin) + mass + pressure + log(age)"
fit = ss.sced(formula, pima, k=range(1, 6))
ax = fit.plot("criterion")

# %% [markdown]
# The default rule chooses two clusters. So do SPIC and BIC, which stand in `fit.selection`.
#
# ## Estimates, standard errors and the test of fit

# %%
boot, test = fit.bootstrap(100), fit.gof(99)
fit.summary(boot=boot, gof=test)

# %% [markdown]
# Back on the original scales, the centres are a younger majority and an older group with higher
# glucose, insulin and blood pressure. Body mass hardly differs.

# %%
np.exp(fit.centers.filter(like="log")).rename(columns=lambda name: name[4:-1]).round()

# %%
ax = fit.plot(variables=["log(age)", "log(glucose)"])

# %% [markdown]
# The test of fit rejects the model, and says where. The study took only women of 21 and over, so
# age has a hard lower edge that no symmetric cluster can follow.

# %%
ax = test.plot()

# %% [markdown]
# ## The clusters and the diagnosis
#
# `augment()` keeps the dropped rows, so we can also see whether they differ from the rest.

# %%
women = fit.augment()
group = women["cluster"].astype("string").fillna("dropped")
pd.crosstab(group, women["diabetes"], normalize="index").round(2)

# %% [markdown]
# Diabetes is about twice as common in the older cluster. But would there be clusters without age?

# %%
ss.sced(f"{formula} - log(age)", pima, k=range(1, 4)).selection[["k", "evidence", "spic"]]

# %% [markdown]
# ## Conclusion
#
# The complete cases divide into a younger and an older group, with diabetes in about a quarter and
# about a half. The division rests on age: without it the evidence for a second cluster is slight,
# and SPIC finds one. The model also misses the shape of the age distribution. So read the clusters
# as a summary of a skewed population, not as two types of patient. Both have a stability above
# 0.9, which shows only that the cut can be repeated. The standard errors describe the 392 complete
# cases only.
