"""The bundled data sets. They load without a network."""

import re
from pathlib import Path

import pandas as pd

__all__ = ["describe", "load", "names"]


def __dir__() -> list[str]:
    return __all__


def names() -> list[str]:
    """The names of the bundled data sets.

    Returns
    -------
    list of str

    Examples
    --------
    >>> import semistat as ss
    >>> ss.datasets.names()
    ['barley', 'beps', 'chicks', 'cml', 'iris', ...]
    """
    return sorted(path.stem for path in _folder().glob("*.csv"))


def load(name: str) -> pd.DataFrame:
    """A fresh copy of a bundled data set.

    Parameters
    ----------
    name : str
        One of `names`.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> import semistat as ss
    >>> ss.datasets.load("iris").shape
    (150, 5)
    """
    frame = pd.read_csv(_folder() / f"{_known(name)}.csv")
    return frame.set_index("gene") if "gene" in frame else frame


def describe(name: str) -> str:
    """A data set's columns, origin, credit and licence, as Markdown.

    Parameters
    ----------
    name : str
        One of `names`.

    Returns
    -------
    str

    Examples
    --------
    >>> import semistat as ss
    >>> print(ss.datasets.describe("iris"))
    ## iris...
    """
    sections = re.split(r"(?m)^(?=## )", (_folder() / "README.md").read_text(encoding="utf-8"))
    heading = f"## {_known(name)}\n"
    return next(section.strip() for section in sections if section.startswith(heading))


def _known(name: str) -> str:
    if name not in names():
        raise ValueError(f"There is no data set {name!r}. Choose from: {', '.join(names())}.")
    return name


def _folder() -> Path:
    package = Path(__file__).parent
    # A wheel carries the data inside the package; a checkout keeps them beside it.
    return package / "_data" if (package / "_data").is_dir() else package.parent / "data"
