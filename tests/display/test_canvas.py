import numpy as np
import pytest
from matplotlib.colors import to_rgb
from scipy.spatial.distance import pdist

from semistat.display import canvas

# Machado, Oliveira and Fernandes (2009), at full severity, on linear RGB.
VISION = {
    "usual": np.eye(3),
    "protanopia": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deuteranopia": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritanopia": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}
TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


@pytest.mark.parametrize("vision", VISION)
def test_twelve_colours_and_white_stay_apart_in_cielab(vision):
    rgb = np.array([to_rgb(color) for color in [*map(canvas.cluster_color, range(12)), "white"]])
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    xyz = (linear @ np.transpose(VISION[vision])).clip(0, 1) @ TO_XYZ.T / TO_XYZ.sum(axis=1)
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116).T
    assert pdist(np.column_stack([116 * y, 500 * (x - y), 200 * (y - z)])).min() > 12


def test_thinning_a_million_rows_keeps_the_smallest_clusters_on_top():
    labels = np.repeat([0, 1, 2], [989_980, 10_000, 20])
    ax = canvas.single_axes(None)
    canvas.scatter_clusters(ax, np.zeros((len(labels), 2)), labels, 3)
    large, small, tiny = sorted(ax.collections, key=lambda marks: marks.zorder)
    counts = [len(marks.get_offsets()) for marks in (large, small, tiny)]
    assert counts == [pytest.approx(19_800, rel=0.05), pytest.approx(300, rel=0.2), 20]
    assert tiny.get_sizes()[0] > large.get_sizes()[0]
    assert ax.get_title(loc="left") == f"{sum(counts):,} of 1,000,000 rows"


@pytest.mark.parametrize("place", [0.5, 1.0])
def test_twelve_clusters_at_one_place_all_keep_a_clear_number(place):
    ax = canvas.single_axes(None)
    canvas.number_clusters(ax, range(12), np.full((12, 2), place), np.empty((0, 2)))
    assert [text.get_text() for text in ax.texts] == [str(c) for c in range(12)]
    assert pdist([text.xyann for text in ax.texts]).min() > 14  # Points.


def test_thinning_keeps_a_row_that_holds_much_of_the_weight():
    points, weights = np.arange(20_000.0).reshape(-1, 2), np.r_[np.ones(9_999), 5_000]
    ax = canvas.single_axes(None)
    canvas.scatter_clusters(ax, points, np.zeros(10_000, dtype=int), 1, weights, most=100)
    assert ax.collections[0].get_offsets()[-1].tolist() == points[-1].tolist()
