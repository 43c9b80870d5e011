# %% [markdown]
# # Copula mixtures: Iris and RNA-seq
#
# `copula_mixture` gives each cluster its own centre, spreads and dependence, and learns each
# variable's shape from the data. A *copula* is the dependence between the variables, apart from
# their shapes.
#
# ## Iris: do sepals and petals grow together?
#
# We cluster on the two lengths, without the species, and let BIC choose the copula.

# %%
import numpy as np
import pandas as pd

import semistat as ss

iris = ss.datasets.load("iris")
fit = ss.copula_mixture("~ sepal_length + petal_length", iris, k=3, copula="auto", progress=False)
fit.selection[["copula", "llf", "df", "bic", "at_bound"]].sort_values("bic").round(1)

# %% [markdown]
# Independence is far behind, so the lengths depend on each other within clusters. The Gaussian
# copula leads, with Gumbel and Clayton close behind. Its parameter is a correlation.

# %%
fit = ss.copula_mixture("~ sepal_length + petal_length", iris, k=3, copula="gaussian")
fit.plot("contours")
pd.crosstab(iris["species"], fit.labels)

# %% [markdown]
# Setosa stands alone, and 12 of the other 100 flowers fall in the wrong cluster. The bootstrap says
# how sure the correlations are, and the distance D tests the model as a whole.

# %%
fit.summary(boot=100, gof=49)

# %%
axes = fit.plot("margins")

# %% [markdown]
# **Conclusion.** In the two long-petalled clusters the lengths are tightly linked, with
# correlations above 0.8. In setosa the correlation is about 0.3, and its interval includes 0. A
# model with one scatter matrix for all clusters could not show that difference.
#
# ## RNA-seq: which genes tell two cell lines apart?
#
# `sultan` counts reads for 9,010 genes in two replicates each of Ramos B cells and HEK293T kidney
# cells. As Mazo and Averyanov (2019) do, we keep one sample of each line and ask for ten clusters.
# The other two samples are held back as a check.

# %%
sultan = ss.datasets.load("sultan")
lines = ["ramos", "hek293t"]
counts = sultan[["SRX008333", "SRX008331"]].set_axis(lines, axis=1)
held_back = sultan[["SRX008334", "SRX008332"]].set_axis(lines, axis=1)

profiles = ss.transforms.rna_seq(counts)
genes = ss.copula_mixture("~ ramos + hek293t", profiles, k=10, progress=False)
ax = genes.plot("clusters")

# %% [markdown]
# The genes lie on a curve, because the transform compares each sample with the mean of the two. The
# clusters therefore cut the curve into bands of fold change. The copulas sit at or near their bound
# and say nothing about biology, and the likelihood cannot choose k here.
#
# The profile plot shows how each cluster's reads divide between the lines.

# %%
ax = genes.plot("profile", counts=counts)

# %% [markdown]
# Do the bands hold in the samples that the fit never saw?


# %%
def log2_fold_change(table):
    logs = ss.transforms.rna_seq(table)
    return (logs["ramos"] - logs["hek293t"]) / np.log(2)


changes = pd.DataFrame(
    {"fitted samples": log2_fold_change(counts), "held back": log2_fold_change(held_back)}
)
bands = changes.groupby(genes.labels).median().assign(genes=genes.labels.value_counts())
bands.sort_values("fitted samples").round(2)

# %% [markdown]
# **Conclusion.** The outer bands keep nearly all of their fold change in the held-back samples, so
# their genes are specific to one line. The bands nearer zero shrink towards it, some of them all
# the way, since part of what placed a gene there was counting noise.
