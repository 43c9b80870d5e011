# %% [markdown]
# # Which means are equal? Treatments and stock volatility, with el_strata
#
# Pairwise tests can say that A equals B and B equals C, yet A differs from C. `el_strata` answers
# with a partition of the groups, which cannot contradict itself, and it assumes no distribution.
#
# ## Three treatments for leukaemia
#
# The `cml` data are simulated after a three-arm trial. `time` is censored for a fifth of the
# patients, so we compare mean observed time, which understates mean survival.

# %%
import numpy as np
import pandas as pd
from arch.data import sp500
from statsmodels.stats.multicomp import pairwise_tukeyhsd

import semistat as ss

cml = ss.datasets.load("cml")
treatments = ss.el_strata("time ~ treatment", cml)
treatments.summary()

# %%
ax = treatments.plot()

# %% [markdown]
# Treatments 2 and 3 share a mean, and patients on treatment 1 are observed about 550 days longer.
# The evidence is modest: the test that all three are equal gives p = 0.02.
#
# Does the difference between the sexes depend on the treatment? A bar in the formula adds two
# populations, and the strata are then clustered by the difference between them.

# %%
ss.el_strata("time ~ treatment | sex", cml).estimates

# %% [markdown]
# There is one cluster, so the data give no reason to think that it does.
#
# ## Twenty years of the S&P 500
#
# The absolute daily return, in per cent, measures volatility. It is skewed, and its variance grows
# with its mean.

# %%
returns = 100 * np.log(sp500.load()["Adj Close"]).diff().dropna()
days = pd.DataFrame(
    {"move": returns.abs(), "year": returns.index.year, "day": returns.index.day_name()}
)
years = ss.el_strata("move ~ year", days)
ax = years.plot()

# %%
years.summary(boot=100).tables["Clusters"].round(2)

# %% [markdown]
# 2017 stands alone as the calmest year and 2008 as the wildest, nearly six times as volatile. Both
# nearly always come back in the bootstrap. The lower `stability` of the clusters between them says
# that their boundaries are less sure.

# %% [markdown]
# ## Beside Tukey's test
#
# Tukey's test judges each pair by itself. For a few years, in order of volatility, these are the
# years that it cannot tell from them.

# %%
tukey = pairwise_tukeyhsd(days["move"], days["year"])
same = np.eye(len(tukey.groupsunique), dtype=bool)
same[np.triu_indices(len(same), 1)] = ~tukey.reject
same = pd.DataFrame(same | same.T, tukey.groupsunique, tukey.groupsunique)

order = years.estimates.sort_values("raw").index
for year in (2017, 2013, 2003, 2011, 2002):
    print(year, "=", *order[same.loc[year, order]])

linked = (same.astype(int) @ same.astype(int)) > 0
print(np.triu(linked & ~same).sum(), "pairs differ, although both equal some third year")

# %% [markdown]
# The lists overlap in a chain: 2017 equals 2013, which equals 2010, which equals 2011, which
# equals 2002, a year four times as volatile as 2017. The verdicts of `el_strata` form blocks.

# %%
ax = years.plot("pairs")

# %% [markdown]
# ## Is there a Monday effect?
#
# Now each year's value is its mean move on Mondays minus that on other days.

# %%
days["weekday"] = np.where(days["day"] == "Monday", "Monday", "other")
monday = ss.el_strata("move ~ year | weekday", days, reference="other")
ax = monday.plot()

# %%
monday.conf_int().assign(estimate=monday.params)

# %% [markdown]
# ## Conclusion
#
# Volatility falls into six levels, of which the extremes are firm. No year has a Monday effect
# of its own, and the interval for the common effect includes 0.
#
# One caution: the method takes rows to be independent, and volatile days come in runs. The
# intervals for the yearly means are therefore too short, and neighbouring levels are less distinct
# than they look.
