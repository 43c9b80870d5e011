import io
import pickle
import tracemalloc
import zipfile
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import semistat as ss
from tests.storage.tampering import MUTATIONS, Target, opened, sealed

FOLDER = Path(__file__).with_name("format_1")


@pytest.fixture
def sound():
    return (FOLDER / "sced.semistat").read_bytes()


@pytest.fixture
def load(tmp_path):
    def of(content, **options):
        (tmp_path / "fit").write_bytes(content)
        return ss.load(tmp_path / "fit", **options)

    return of


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def members_of(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@pytest.mark.parametrize("size", [0, 3, 40, 1000, -23, -1])
def test_truncated(size, sound, load):
    with pytest.raises(ss.DataError, match="truncated"):
        load(sound[:size])


def test_altered(sound, load):
    with pytest.raises(ss.DataError, match="altered"):
        load(sound[:200] + bytes([sound[200] ^ 1]) + sound[201:])
    members = members_of(sound)
    assert load(zipped(members)).k == 2
    members["manifest.json"] = members["manifest.json"].replace(b"true", b"false", 1)
    with pytest.raises(ss.DataError, match=r"altered.*checksum"):
        load(zipped(members))


@pytest.mark.parametrize(
    "content",
    [b"a,b\n1,2\n", pickle.dumps([1]), zipped({"a.txt": ""}), zipped({"manifest.json": "{}"})],
    ids=["csv", "pickle", "zip", "another manifest"],
)
def test_foreign(content, load):
    with pytest.raises(ss.DataError, match="not a semistat file"):
        load(content)


@pytest.mark.parametrize(
    "change",
    [
        lambda manifest: manifest.update(format_version=2),
        lambda manifest: manifest.update(model="another"),
        lambda manifest: manifest["fit"]["estimate"].update(skew=0.5),
    ],
)
def test_newer(change, sound, load):
    manifest, members = opened(sound)
    change(manifest)
    with pytest.raises(ss.DataError, match=r"newer.*Upgrade"):
        load(sealed(manifest, members))


def test_another_likelihood_is_damage_or_another_release(sound, load):
    manifest, members = opened(sound)
    manifest["fit"]["llf"] += 1
    with pytest.raises(ss.DataError, match="log-likelihood"):
        load(sealed(manifest | {"written_by": ss.__version__}, members))
    with pytest.warns(ss.DataWarning, match="log-likelihood"):
        load(sealed(manifest | {"written_by": "0.0"}, members))


@pytest.mark.parametrize("lies", [False, True])
def test_a_bomb_is_not_unpacked(lies, sound, load):
    size = 30_000_000
    bomb = zipped(members_of(sound) | {"arrays/0.npy": bytes(size)})
    if lies:
        bomb = bomb.replace(size.to_bytes(4, "little"), (100).to_bytes(4, "little"))
    load(sound)  # Imports are not counted.
    tracemalloc.start()
    try:
        with pytest.raises(ss.DataError, match="altered" if lies else "too large.*10,000,000"):
            load(bomb, max_bytes=10_000_000)
        assert tracemalloc.get_traced_memory()[1] < size / 5
    finally:
        tracemalloc.stop()


def test_deep_json(sound, load):
    with pytest.raises(ss.DataError, match="altered"):
        load(zipped(members_of(sound) | {"manifest.json": "[" * 100_000}))


@pytest.mark.parametrize("mutation", MUTATIONS)
def test_fuzz(mutation, tmp_path):
    names = ["mixture_regression", "terms_scaled", "copula.no_rows", "elliptical", "strata_effects"]
    targets = [Target(FOLDER / f"{name}.semistat") for name in names]
    targets = [target for target in targets if target.suits(mutation)]
    outcomes = Counter(
        targets[trial % len(targets)].outcome(mutation, np.random.default_rng(trial), tmp_path)
        for trial in range(30)
    )
    assert outcomes["refused"] >= 15
