"""Makes damaged and hostile files from sound ones, and judges what the loader does with them."""

import copy
import io
import json
import zipfile

import numpy as np

import semistat as ss
from semistat.storage.archive import CHECKSUM, MANIFEST, write_members
from tests.storage.examples import CONTEXT, answers, quietly, table

# Each would leave a file at MARKER, or take far too much time or memory. X stands for a column.
HOSTILE = [
    "open('MARKER','w')",
    "I(X+len(open('MARKER','w').name))",
    "__import__('pathlib').Path('MARKER').touch()",
    "eval(\"open('MARKER','w')\")",
    "X.to_csv('MARKER')",
    "X.apply('to_csv',args=['MARKER'])",
    "X.map(open)",
    "X.values.tofile('MARKER')",
    "np.save('MARKER',X)",
    "np.savetxt('MARKER',X)",
    "pd.DataFrame(X).to_csv('MARKER')",
    "pd.io.common.os.mkdir('MARKER')",
    "special.expit.__class__",
    "special._ufuncs.np.savetxt('MARKER',X)",
    "halved.__globals__['np'].savetxt('MARKER',X)",
    "np.log(X).__class__.to_csv(X,'MARKER')",
    "\uff4f\uff50\uff45\uff4e('MARKER','w')",
    "(lambda:open('MARKER','w'))()",
    "[open('MARKER','w') for _ in X]",
    "(f:=open)('MARKER','w')",
    "f\"{open('MARKER','w')}\"",
    "X if open('MARKER','w') else X",
    "'{0.__class__}'.format(X)",
    "I(open)('MARKER','w')",
    "np.log(*[X])",
    "np.log(**{'x':X})",
    "_states_",
    "_column_99_",
    "scale(X,_state={})",
    "scale(X*3)",
    "X+9**9**9",
    "X+I(9)**I(9)**I(9)",
    "X+abs(9)**10**400",
    "X+(1<<10**12)",
    "X+('a'*10**12==X)",
    "X.isin([0]*10**12)",
    "X.astype(str)*10**12",
    "X.astype(str).max()*10**12",
    "X.astype('U999999999')",
    "X.astype(object)**10**18",
    "(X>0).clip(9,9)**10**18",
    "np.clip(X>0,9,9)**10**18",
    "(X>0).map({True:9,False:True})**10**18",
    "np.where(X>0,'a','b')*10**12",
    "'%999999999999d'%X",
    "np.round(X,2*10**9)",
    "np.zeros(10**12)",
    "pd.cut(X,10**10)",
    "X[:,None]*X",
    "-" * 5000 + "X",
    "X" + "+X" * 1000,
    "(" * 500 + "X" + ")" * 500,
    "X\0",
]
_WRAPPERS = ["{}", "I({})", "log({})", "X+({})", "np.where(X>0,{},X)", "X.clip(lower={})"]
_OTHER_TYPES = [None, True, 7, -1, 10**30, 0.5, "text", [], [[]], {}, {"kind": "text"}]


def opened(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {name: archive.read(name) for name in archive.namelist() if name != CHECKSUM}
    return json.loads(members.pop(MANIFEST)), members


def sealed(manifest, members):
    """With a right checksum, as someone who knows the format would make it."""
    file = io.BytesIO()
    write_members(file, iter({MANIFEST: json.dumps(manifest).encode(), **members}.items()))
    return file.getvalue()


def places(node):
    """(container, key) of all that a JSON value holds."""
    keys = list(node) if isinstance(node, dict) else range(len(node))
    for key in keys:
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def with_code(content, code, marker, **more):
    """The file with `code` as its first term."""
    manifest, members = opened(content)
    term = next(owner for owner, key in places(manifest) if key == "code")
    term.update(code=code.replace("X", "_column_0_").replace("MARKER", str(marker)), **more)
    return sealed(manifest, members)


def _pick(items, rng):
    items = list(items)
    return items[rng.integers(len(items))]


def flipped(content, rng, marker):
    changed = bytearray(content)
    for position in rng.integers(len(changed), size=_pick([1, 1, 2, 20], rng)):
        changed[position] ^= 1 << rng.integers(8)
    return bytes(changed)


def cut(content, rng, marker):
    start, end = np.sort(rng.integers(len(content), size=2))
    return _pick([content[:start], content[end:], content[:start] + content[end:]], rng)


def dropped(content, rng, marker):
    manifest, members = opened(content)
    owner, key = _pick((p for p in places(manifest) if isinstance(p[0], dict)), rng)
    del owner[key]
    return sealed(manifest, members)


def retyped(content, rng, marker):
    manifest, members = opened(content)
    owner, key = _pick(places(manifest), rng)
    owner[key] = _pick((v for v in _OTHER_TYPES if type(v) is not type(owner[key])), rng)
    return sealed(manifest, members)


def resized(content, rng, marker):
    manifest, members = opened(content)
    lists = [owner[key] for owner, key in places(manifest) if isinstance(owner[key], list)]
    items = _pick(filter(None, lists), rng)
    items[:] = _pick(
        [[], items[1:], items[:-1], items + copy.deepcopy(items[-1:]), items * 50], rng
    )
    return sealed(manifest, members)


def reshaped(content, rng, marker):
    manifest, members = opened(content)
    name, stream = _pick(members, rng), io.BytesIO()
    old = np.load(io.BytesIO(members[name]))
    shapes = [old[1:], old[..., 1:], old[:0], old[None], np.concatenate([old, old])]
    np.save(stream, _pick([*shapes, old.astype(object), old.astype("U3")], rng))
    header = members[name].replace(b"(", b"(9999999999", 1).replace(b" " * 10 + b"\n", b"\n", 1)
    members[name] = _pick([stream.getvalue()] * 5 + [header, members[name][:-1]], rng)
    return sealed(manifest, members)


def hostile(content, rng, marker):
    return with_code(content, _pick(_WRAPPERS, rng).format(_pick(HOSTILE, rng)), marker)


MUTATIONS = [flipped, cut, dropped, retyped, resized, reshaped, hostile]


class Target:
    """A sound file, and what it answers."""

    def __init__(self, path):
        self.content, self.new = path.read_bytes(), table(6, 1)
        self.has_terms = opened(self.content)[0]["model"] != "el_strata"
        self.expected = self._numbers(ss.load(path, context=CONTEXT))

    def suits(self, mutation):
        return self.has_terms or mutation is not hostile

    def _numbers(self, fit):
        found = quietly(answers, fit, self.new)
        return repr([value for name, value in found.items() if name != "names"])

    def outcome(self, mutation, rng, folder):
        """Whether the mutant is refused, refused on use, or correct. Anything else raises."""
        path, marker, stage = folder / "mutant.semistat", folder / "marker", "refused"
        path.write_bytes(mutation(self.content, rng, marker))
        try:
            fit, stage = ss.load(path, context=CONTEXT), "refused on use"
            assert mutation is not hostile, "a hostile term was admitted"
            assert self._numbers(fit) == self.expected, "it loaded, and gave other numbers"
            quietly(fit.summary)
        except (ss.DataError, ss.FormulaError):
            return stage
        finally:
            assert not list(folder.glob("marker*")), "code from the file ran"
        return "correct"
