# %% [markdown]
# # Are there types of voter? Clusters in a questionnaire
#
# In a British election study, 1,525 people rated the economy and three party leaders from 1 to 5,
# and their doubts about Europe from 1 to 11. Do their answers fall into groups?
#
# ## The fit
#
# Columns of a few values are treated as ordinal: each is a latent variable, cut at thresholds.
# Items may be correlated within a cluster, so a mere left-to-right scale makes no groups.

# %%
import numpy as np
import pandas as pd

import semistat as ss

beps = ss.datasets.load("beps")
items = ["national_economy", "household_economy", "blair", "hague", "kennedy", "europe"]
fit = ss.mixture("~ .", beps[items])
print(f"k = {fit.k}, {fit.structure}; relative entropy {fit.entropy:.2f}")
fit.centers.round(2)

# %% [markdown]
# There is evidence for two clusters, but they overlap, and their means are nearly the same. The
# shares of the answers show where they differ.

# %%
axes = fit.plot("levels")

# %% [markdown]
# The smaller cluster picks the ends of every scale, whichever end it is. That is a style of
# answering, and no political camp. With so low an entropy, few people can be assigned with
# confidence, and the style may well vary by degrees.
#
# ## Would any ratings give clusters?
#
# Shuffling each column keeps its shares, and removes all that links one answer to another.

# %%
rng = np.random.default_rng(0)
shuffled = beps[items].apply(lambda column: rng.permutation(column))
ss.mixture("~ .", shuffled).k

# %% [markdown]
# One cluster, as there should be. Ordinary latent class analysis takes the items to be independent
# within a class, so it needs classes to imitate their correlation. `C()` asks for it.

# %%
classes = ss.mixture("~ C(.)", beps[items])
pd.crosstab(beps["vote"], classes.labels)

# %% [markdown]
# These two classes follow the vote, so they are a useful summary. But the first fit shows that one
# population with correlated opinions accounts for them: they are the two halves of a scale.
#
# ## Conclusion
#
# Opinions here vary by degrees. What sets a minority apart is how they use the scales.
