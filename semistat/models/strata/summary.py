"""The tables and sentences in the summary and the report of a fit of strata."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from semistat._errors import DataError, counted
from semistat.display.formatting import cell_text, in_words, label_text, pvalue_text
from semistat.display.summary import Table
from semistat.models.strata import rules, wording
from semistat.models.strata.base import StrataBase
from semistat.models.strata.homogeneity import ClusterTest
from semistat.results.bootstrap import BootstrapResult, Caution
from semistat.results.gof import GofResult
from semistat.results.write_up import WriteUp

_BIASED_BELOW_ROWS = 50
_MOST_MEANS = 100
_MOST_STRATA = 40
_MOST_LEVELS = 8  # Of `by`, in the findings.
_BORDERLINE = 0.25  # The probability of another cluster.


class StrataSummary(StrataBase):
    _title = "Empirical likelihood clustering of strata"
    _reference = (
        "Nong, Q. V. and Ng, C. T. (2019). Clustering of subsample means based on pairwise L1 "
        "regularized empirical likelihood. Annals of the Institute of Statistical Mathematics."
    )

    @property
    def _method(self) -> str:  # type: ignore[override]
        return self._method_texts[1]

    @property
    def _method_texts(self) -> tuple[str, str]:
        """Its name, and a paragraph."""
        if self._is_on_path:
            return "penalised empirical likelihood (Nong and Ng)", wording.ON_PATH
        if isinstance(self._estimator.rule, rules.FixedK):
            return "least squares on the ordered means", wording.BY_K
        return "tested cuts of the ordered means", wording.BY_CUTS

    def _facts(self) -> dict[str, Any]:
        m, unassigned = len(self._experiment), np.count_nonzero(~self._layout.usable)
        facts = {
            "Method": self._method_texts[0],
            "Strata": f"{m:,}" + (f" ({unassigned:,} more unassigned)" if unassigned else ""),
            "Compared": self._value_name + (f", within each {self._by}" if self._by else ""),
            "Averaged over": in_words(self._averaged_over),
            "Adjusted for": in_words(self._adjusted_for),
            "All equal": self._equality_text(),
            "Variances": wording.variances_text(self._experiment, self._is_on_path),
            "Chosen by": self._estimate.reason,
        }
        if self._is_on_path:
            facts |= {"Weights": self._estimator.weights.name}
            facts |= {"Penalty": cell_text(self._fusion.lam)}
        if not (on_path := self._estimate.on_path).all():
            facts["Split"] = f"its last step grouped {on_path.sum():,} strata"
        return {name: text for name, text in facts.items() if text}

    @property
    def _averaged_over(self) -> list[str]:
        return [self._model.variables[i].label for i in self._crossed_variables]

    @property
    def _adjusted_for(self) -> list[str]:
        return [term for term in self._layout.data.adjusted_for if term not in self._averaged_over]

    def _equality_text(self) -> str:
        least = min(self._tests, key=lambda test: test.pvalue)
        is_bound = wording.is_bound(least.pvalue, least.draws)
        few = not self._experiment.can_permute
        source = "Gaussian draws: too few rows to permute" if few else "permutations"
        details = [f"{least.draws:,} {source}"] * bool(least.draws)
        details += ["adjusted"] * (bool(least.draws) and wording.is_adjusted(least.factor))
        details += [f"the least of {len(self._tests)}, times that"] * (len(self._tests) > 1)
        text = f"p {'<' if is_bound else '='} {self.pvalue:.2g}"
        return f"{text} ({'; '.join(details)})" if details else text

    @cached_property
    def _verdicts(self) -> list[ClusterTest]:
        """The fit drew only enough to decide. A test that the head shows has the head's draws."""
        whole = {(test.strata[0], len(test.strata)): test for test in self._tests}
        return [
            replace(verdict, pvalue=test.pvalue, draws=test.draws)
            if (test := whole.get((verdict.lowest, verdict.size)))
            else verdict
            for verdict in self._estimate.verdicts
        ]

    def _tables(self) -> list[Table]:
        means = self._without_unassigned(self.means())
        strata = self._assigned.copy()
        strata.insert(0, "n", means["n"])
        if self._is_on_path:
            strata.insert(2, "penalized", self._fusion.penalized + self._layout.origin)
        grouped = strata.assign(letter=means["letter"]).groupby("cluster")
        members = [each.index for _, each in grouped]
        clusters = pd.DataFrame(
            {
                self._quantity: grouped["estimate"].first(),
                "strata": grouped.size(),
                "rows": grouped["n"].sum(),
                "letter": grouped["letter"].first(),
                "members": [wording.members_text(self._without_by(each)) for each in members],
            }
        )
        if self._by:
            clusters.insert(0, "within", [label_text(each[0][0]) for each in members])
        ordered = strata.sort_values(["cluster", "raw"], kind="stable")
        shown = _MOST_STRATA if len(ordered) <= _MOST_STRATA else 10
        tests = [self._tests_table()] if self._verdicts and self._is_on_path else []
        strata_table = Table("Strata", ordered, shown)
        return [Table("Clusters", clusters), *tests, *self._anova_tables, strata_table]

    def _tests_table(self) -> Table:
        return wording.tests_table(self._verdicts, self._layout.strata)

    @cached_property
    def _anova_tables(self) -> list[Table]:
        """For a trial with several factors or errors, unless it has too many strata for one."""
        model = self._layout.data.model
        if model is not None and (model.errors or model.interactions or self._by):
            with suppress(DataError):
                return [Table("Analysis of variance", self._anova)]
        return []

    def _write_up(self, boot: BootstrapResult | None, gof: GofResult | None) -> WriteUp:
        title = f"{self._quantity.capitalize()}s, with 95% intervals and letters"
        means = self._without_unassigned(self.means()).drop(columns="cluster")
        ordered = means.iloc[np.lexsort((-means["mean"], self._experiment.families))]
        table = Table(title, ordered, max_rows=_MOST_MEANS if len(means) <= _MOST_MEANS else 10)
        usual = super()._write_up(boot, gof)
        return replace(usual, estimates=[table, *usual.estimates])

    def _choice(self) -> tuple[str, list[Table]]:
        if self._is_on_path:
            return super()._choice()
        if isinstance(self._estimator.rule, rules.FixedK):
            return ", as asked for.", []
        return ", by permutation tests.", [self._tests_table()] if self._verdicts else []

    def _selection_table(self) -> Table:
        """The least penalty for each of the few smallest k, the choice, and the k after it."""
        frame = self._selection.dropna(subset="k").drop(columns=["llf", "reason"])
        if isinstance(self._estimator.rule, rules.PermutationRuleOnPath):
            frame = frame.drop(columns=["bic1", "bic2", "icl"])
        frame = frame.sort_values(["selected", "lam"], ascending=[False, True])
        frame = frame.drop_duplicates("k").set_index("k").sort_index()
        position = np.arange(len(frame))
        frame = frame[(position < 8) | (abs(position - frame["selected"].argmax()) <= 1)]
        frame = frame.assign(selected=np.where(frame["selected"], "*", ""))
        return Table("Candidates (all penalties are in selection)", frame)

    def _notes(self) -> list[str]:
        factor = max(test.factor for test in self._tests)
        within = f"Letters, pairs and alpha hold within each {self._by}, and not across them."
        return [
            wording.PARTITION,
            *[within] * bool(self._by),
            *[wording.F_TESTS] * len(self._anova_tables),
            *wording.adjustments(self._experiment, factor),
        ]

    def _findings(self) -> list[str]:
        means = self._without_unassigned(self.means())
        where = f" within each {self._by}" if self._by else ""
        count = counted(self.k, "cluster") + (f", each within one {self._by}" if self._by else "")
        sentences = [
            f"By the {self._value_name}, the {len(means):,} strata form {count}.",
            f"The test that all are equal{where} has {self._equality_text()}.",
        ]
        if self._averaged_over:
            sentences.append(f"The means are averaged over {in_words(self._averaged_over)}.")
        if self._adjusted_for:
            sentences.append(
                f"The strata are compared after allowing for {in_words(self._adjusted_for)}."
            )
        for strata in self._experiment.family_members[:_MOST_LEVELS]:
            own = means.iloc[np.sort(strata)]
            clusters = [members for _, members in own.groupby("cluster")]
            start = f"For {self._by} {label_text(own.index[0][0])}, the" if self._by else "The"
            ends = (("highest", clusters[-1]), ("lowest", clusters[0])) if clusters[1:] else ()
            for word, members in ends:
                letter, names = members["letter"].iloc[0], self._without_by(members.index)
                sentences.append(f"{start} {word} cluster, {letter}, holds {in_words(names)}.")
        return sentences

    def _doubts(self) -> list[str]:
        doubts = self._interaction_doubts()
        doubts += wording.close_calls(self._verdicts, self._layout.strata)
        uncertainty = pd.Series(self._uncertainty(), self._layout.strata)
        if len(borderline := uncertainty[uncertainty > _BORDERLINE]):
            names = in_words(borderline.sort_values(ascending=False, kind="stable").index)
            doubts.append(
                f"{names} could well belong to a neighbouring cluster; see uncertainty in "
                "augment()."
            )
        labels = self._grouping.labels
        passed = (verdict for verdict in self._verdicts if not verdict.unequal)
        if count := sum(labels[each.lowest] != labels[each.highest] for each in passed):
            doubts.append(
                f"For {counted(count, 'pair')} of neighbouring clusters no test shows a "
                "difference: the penalty that parts other strata parts them too. The values may "
                "form a continuum; k= gives fewer bands of it."
            )
        whole = (test for test in self._tests if not np.ptp(labels[test.strata]))
        if any(test.pvalue <= self._fit.alpha for test in whole):
            doubts.append("The strata share a cluster, yet the test rejects that all are equal.")
        return doubts

    def _interaction_doubts(self) -> list[str]:
        doubts = []
        for term, pvalue in self._interactions.items():
            if pvalue <= self._fit.alpha:
                model = self._model
                others = [i for i in term if i not in model.groups]
                other, p = model.label(others), f"p = {pvalue_text(pvalue)}".replace("= <", "<")
                remedy = "They hold only at its average."
                if model.is_of_factors(others):
                    remedy = (
                        "Their average may hold at none of its levels: see plot('cells'), and "
                        f"compare within each with by=. If {other} names blocks or sites, and not "
                        f"a treatment, write Error({model.label(term)}) in place of that term."
                    )
                doubts.append(
                    f"The interaction {model.label(term)} is significant ({p}), so the strata's "
                    f"differences change with {other}. {remedy}"
                )
        return doubts

    def _interval_cautions(self, stability: pd.Series) -> list[Caution]:
        few = np.median(self._experiment.samples.sizes) < _BIASED_BELOW_ROWS
        if self._estimator.pools or not few or self._experiment.skewness < 0.5:
            return []
        return [Caution(tuple(self.params.index), wording.BIASED)]

    def _without_by(self, strata: pd.Index) -> pd.Index:
        return strata.droplevel(0) if self._by else strata
