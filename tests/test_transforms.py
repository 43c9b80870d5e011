import numpy as np
import pandas as pd
import pytest

import semistat as ss


def test_rna_seq_is_the_papers_formula():
    counts = ss.datasets.load("sultan")
    before, y = counts.copy(), counts.to_numpy()
    per_million = y / (y.sum(axis=0) / 1e6)
    expected = np.log((per_million + 1) / (per_million.mean(axis=1, keepdims=True) + 1))
    pd.testing.assert_frame_equal(
        ss.transforms.rna_seq(counts), pd.DataFrame(expected, counts.index, counts.columns)
    )
    pd.testing.assert_frame_equal(counts, before)


def test_rna_seq_keeps_a_gene_without_reads_and_a_repeated_index():
    profiles = ss.transforms.rna_seq(pd.DataFrame({"a": [0, 5], "b": [0, 7]}, ["g", "g"]))
    np.testing.assert_allclose(profiles, np.zeros((2, 2)), atol=1e-12)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([1, -2], "'b' is negative or infinite in 1 row"),
        ([1, np.inf], "'b' is negative or infinite"),
        ([1, None], "'b' lacks a count in 1 row"),
        (["x", "y"], "'b' holds text.*move it to the index"),
        ([0, 0], "No reads in 'b'"),
    ],
)
def test_rna_seq_refuses_what_is_not_counts(column, message):
    with pytest.raises(ss.DataError, match=message):
        ss.transforms.rna_seq({"a": [1, 2], "b": column})


def test_rna_seq_needs_rows_and_two_samples():
    with pytest.raises(ss.DataError, match="two columns"):
        ss.transforms.rna_seq({"a": [1, 2]})
    with pytest.raises(ss.DataError, match="empty"):
        ss.transforms.rna_seq({"a": [], "b": []})
