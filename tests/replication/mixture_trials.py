"""What the scripts on mixture()'s gaps, labels, categories and covariates share."""

import numpy as np
import pandas as pd

from tests.replication import harness


def labelled_sets(folder):
    """(name, numbers, truth) for each CSV file in the folder."""
    for path in sorted(folder.glob("*.csv")):
        table = pd.read_csv(path)
        yield path.stem, table.drop(columns="label").astype(float), table["label"]


def print_means(scores):
    """`scores` has a row for each set. Returns the means."""
    harness.print_table(scores.round(3).reset_index(names="set").to_dict("records"), detail=True)
    harness.print_table([{"sets": len(scores), **scores.mean().map("{:.3f}".format)}])
    return scores.mean()


def interval_table(fit, truth, n_boot, seed):
    """For the parameters that `truth` names, in its order: errors, and whether intervals cover."""
    truth, boot = pd.Series(truth), fit.bootstrap(n_boot, rng=seed, progress=False)
    bounds = boot.conf_int().loc[truth.index]
    return {
        "error": (fit.params[truth.index] - truth).to_numpy(),
        "covered": truth.between(bounds["lower"], bounds["upper"]).to_numpy(),
        "se": boot.se[truth.index].to_numpy(),
    }


def coverage_rows(runs, names):
    error, covered, se = (np.array(runs[part].tolist()) for part in ("error", "covered", "se"))
    return [
        {
            "parameter": name,
            "bias": f"{error[:, j].mean():.3f} ({error[:, j].std() / np.sqrt(len(runs)):.3f})",
            "coverage": f"{covered[:, j].mean():.3f}",
            "SE / SD": f"{se[:, j].mean() / error[:, j].std():.2f}",
        }
        for j, name in enumerate(names)
    ]
