"""Run all four models on the bundled data, and write one report."""

import semistat as ss

iris, pima = ss.datasets.load("iris"), ss.datasets.load("pima")
digits = ss.datasets.load("optdigits").query("digit in (3, 5, 8)")

flowers = ss.sced("~ . - species", iris, k=3)
print(flowers.summary(), end="\n\n")

women = ss.sced("~ log(glucose) + log(insulin) + mass + pressure + log(age)", pima)
print(women.summary(), end="\n\n")

print(ss.elliptical_mixture("~ . - digit", digits, k=3).summary(), end="\n\n")
print(ss.copula_mixture("~ sepal_length + petal_length", iris, k=3).summary(), end="\n\n")
print(ss.el_strata("time ~ treatment", ss.datasets.load("cml")).summary(), end="\n\n")

print("Wrote", flowers.report("semistat-report.html", boot=200, gof=199))
