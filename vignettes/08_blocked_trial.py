# %% [markdown]
# # Which barley yields most? A blocked trial, with el_strata
#
# Ten varieties of barley were grown at six sites in Minnesota, in each of two years. Which
# varieties yield more than the rest?
#
# ## Without the blocks

# %%
import semistat as ss

barley = ss.datasets.load("barley")
unblocked = ss.el_strata("yield ~ variety", barley)
print(f"{unblocked.k} cluster; all equal: p = {unblocked.pvalue:.2f}")

# %% [markdown]
# The varieties cannot be told apart, because the sites and years differ far more than they do.

# %%
barley.pivot_table("yield", "year", "site").round(1)

# %% [markdown]
# ## With the blocks
#
# Most sites did better in 1931, but Morris in 1932, so site and year do not simply add. We take
# each of their twelve combinations as a block. `C(year)` makes the year a factor, and `strata=`
# names the term whose levels are to be grouped.

# %%
fit = ss.el_strata("yield ~ site:C(year) + variety", barley, strata="variety")
print(f"{fit.k} clusters; all equal: p = {fit.pvalue:.4f}")
fit.means().sort_values("mean", ascending=False).round(2)

# %%
ax = fit.plot()

# %% [markdown]
# The means are the same as before, since every variety is in every block, but their standard errors
# are less than half as large. Each variety has one letter. Those that share it were not told apart.
#
# ## Which pairs differ?
#
# The letters summarise the trial. For a claim about two particular varieties, use `pairs()`, whose
# intervals and p-values allow for all 45 comparisons. They belong to `raw_difference`, that of the
# two varieties' own means. The columns left out here, `equal` and `difference`, only report whether
# the two share a cluster, and how far apart their clusters lie.

# %%
pairs = fit.pairs()[["first", "second", "raw_difference", "lower", "upper", "pvalue"]]
pairs.query("pvalue < 0.05").sort_values("pvalue").round(4)

# %%
fit.pairs(["No. 462", "Peatland"])[["raw_difference", "lower", "upper", "pvalue"]].round(2)

# %% [markdown]
# No. 462 and Peatland have different letters, yet do not differ as a pair. A partition has to cut
# somewhere, and varieties beside the cut could lie on either side of it. Overlapping letters
# describe the pairs instead: two varieties share one unless their pair differs.

# %%
fit.means(letters="pairs").sort_values("mean", ascending=False)[["mean", "letter"]].round(1)

# %% [markdown]
# Four varieties yield about five bushels an acre more than the other six. The firm part of that is
# Trebi and Wisconsin No. 38, each of which beats at least the four lowest pair by pair. Blocks are
# fixed effects here, so the result is about these sites and years.
#
# ## A split plot
#
# In Yates' trial of oats, each of three varieties filled a whole plot in each of six blocks, and
# each plot was divided among four amounts of nitrogen. The four yields of one plot are not four
# replicates of its variety. `Error()` names the units, so that varieties are judged against the
# variation among plots, and nitrogen against that within them.

# %%
oats = ss.datasets.load("oats")
trial = "yield ~ variety * C(nitrogen) + Error(block/variety)"
varieties = ss.el_strata(trial, oats, strata="variety")
varieties.anova().round(3)

# %% [markdown]
# Nitrogen matters, and neither the varieties nor the interaction do. So we can average over the
# varieties, and compare each amount with none.

# %%
nitrogen = ss.el_strata(trial, oats, strata="nitrogen")
nitrogen.pairs(control=0)[["second", "raw_difference", "lower", "upper"]].round(1)

# %% [markdown]
# Had there been an interaction, `by=` would group the amounts within each variety.

# %%
ax = ss.el_strata(trial, oats, strata="nitrogen", by="variety").plot()

# %% [markdown]
# The intervals are wide because they include the differences among blocks, which no comparison
# suffers from. Each variety rises by about 45 from no nitrogen to the most.
