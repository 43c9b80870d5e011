"""Run all five models on the bundled data, and write one report."""

import semistat as ss

penguins, iris = ss.datasets.load("penguins"), ss.datasets.load("iris")
digits = ss.datasets.load("optdigits").query("digit in (3, 5, 8)")
barley = ss.datasets.load("barley")

# Nine birds lack their sex and stay in the fit. Two lack everything, and are dropped.
birds = ss.mixture("~ . - species - island - year + C(sex)", penguins)
print(birds.summary(), end="\n\n")
print(birds.relate("species").summary(), end="\n\n")

print(ss.sced("~ . - species", iris, k=3).summary(), end="\n\n")
print(ss.elliptical_mixture("~ . - digit", digits, k=3).summary(), end="\n\n")
print(ss.copula_mixture("~ sepal_length + petal_length", iris, k=3).summary(), end="\n\n")

trial = ss.el_strata("yield ~ site:C(year) + variety", barley, strata="variety")
print(trial.summary(), end="\n\n")

print("Wrote", birds.report("semistat-report.html", boot=200, gof=199))
