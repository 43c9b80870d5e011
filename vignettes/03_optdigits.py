# %% [markdown]
# # Handwritten digits, with elliptical_mixture
#
# Optdigits holds 5,620 handwritten digits, each as 8 by 8 counts of ink from 0 to 16. Can ten
# clusters, found without the labels, tell the digits apart? And which digits will they confuse?
#
# ## The fit
#
# Pixels at the edge vary far less than those in the middle, so we standardise. Two pixels are
# always blank: the fit leaves them out, and says so.

# %%
import matplotlib.pyplot as plt
import pandas as pd

import semistat as ss

digits = ss.datasets.load("optdigits")
fit = ss.elliptical_mixture("~ . - digit", digits, k=10, standardize=True)
fit.summary()

# %% [markdown]
# ## The centres, as digits
#
# The centres come back in the data's own units, so each can be drawn as an image.

# %%
pixels = digits.columns.drop("digit")
images = fit.centers.reindex(columns=pixels, fill_value=0)
figure, axes = plt.subplots(2, 5, figsize=(8, 3.8), layout="constrained")
for (cluster, image), ax in zip(images.iterrows(), axes.flat, strict=True):
    ax.imshow(image.to_numpy().reshape(8, 8), cmap="Greys", vmin=0, vmax=16)
    ax.set(title=f"cluster {cluster}: {fit.proportions[cluster]:.0%}", xticks=[], yticks=[])

# %% [markdown]
# ## Against the labels

# %%
print(f"accuracy: {ss.metrics.accuracy(digits['digit'], fit.labels):.3f}")
pd.crosstab(digits["digit"], fit.labels)

# %% [markdown]
# Eight digits each have a cluster largely to themselves. The 1s fall into two, because they are
# written in two styles: a plain bar, and one with a flag. One of those shares its cluster with
# the 8s.
#
# ## What separates them, and what moves together

# %%
separation = fit.separation.reindex(pixels, fill_value=0).to_numpy().reshape(8, 8)
figure, ax = plt.subplots(figsize=(4.4, 3.6), layout="constrained")
figure.colorbar(ax.imshow(separation, cmap="Greys"), label="separation")
_ = ax.set(xlabel="pixel column", ylabel="pixel row")

# %%
ax = fit.plot("precision")

# %% [markdown]
# The outer columns carry almost nothing. Within a cluster, a pixel depends mostly on its
# neighbours: the strong bands, about eight from the diagonal, join each pixel to the one below it,
# as vertical strokes do. The fit was never told that the variables form an image.
#
# ## Does the model describe the data?

# %%
axes = fit.plot("qq")

# %% [markdown]
# Not closely. These plots would follow the dashed line for Gaussian clusters.
# The flat stretch at zero is the blank pixels, and the upper tails are heavier than
# the lower. D in the summary is large for the same reason: no symmetric law matches a pixel that is
# nearly always blank.
#
# ## Conclusion
#
# Without labels, the fit puts about six images in seven with their own digit. Its largest error is
# one merger. Use it here as a clustering, and not as a density for the pixels.
