"""`make mutants`: changes one operator of the checker at a time, and asks if a test notices."""

import argparse
import ast
import copy
import os
import random
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
CHECKER = Path("cabne_pipeline", "checker")
TESTS = ["tests/checker", "tests/verify", "property_tests"]
OPPOSITES = {"max": "min", "maximum": "minimum", "any": "all", "low": "high", "ABOVE": "BELOW"}
OPPOSITES |= {other: name for name, other in OPPOSITES.items()}
NEGATIONS = {ast.Lt: ast.GtE, ast.LtE: ast.Gt, ast.Gt: ast.LtE, ast.GtE: ast.Lt}


class Mutant(NamedTuple):
    module: Path
    node: ast.AST
    replacement: ast.AST

    def __str__(self):
        before, after = (ast.unparse(each) for each in (self.node, self.replacement))
        return f"{self.module}:{self.node.lineno}: {before}  →  {after}"

    def applied_to(self, source):
        lines, node = source.encode().splitlines(keepends=True), self.node
        before = b"".join(lines[: node.lineno - 1]) + lines[node.lineno - 1][: node.col_offset]
        after = lines[node.end_lineno - 1][node.end_col_offset :] + b"".join(
            lines[node.end_lineno :]
        )
        text = ast.unparse(self.replacement)
        return (
            before.decode() + (f"({text})" if isinstance(node, ast.expr) else text) + after.decode()
        )


def _with(node, **fields):
    changed = copy.copy(node)
    vars(changed).update(fields)
    return changed


def replacements(node):
    """A fault in a bound is typically a term left out, or the wrong end of an interval."""
    match node:
        case ast.BinOp(op=ast.Add() | ast.Sub()):
            yield node.left
        case ast.AugAssign(op=ast.Add() | ast.Sub()):
            yield ast.Pass()
        case ast.BoolOp():
            yield _with(node, values=node.values[:-1])
        case ast.Compare(ops=[op]) if type(op) in NEGATIONS:
            yield _with(node, ops=[NEGATIONS[type(op)]()])
        case ast.Name(id=name, ctx=ast.Load()) if name in OPPOSITES:
            yield _with(node, id=OPPOSITES[name])
        case ast.Attribute(attr=name) if name in OPPOSITES:
            yield _with(node, attr=OPPOSITES[name])


def mutants_of(module, source):
    return [
        Mutant(module, node, each)
        for node in ast.walk(ast.parse(source))
        for each in replacements(node)
    ]


def passes(folder, tests, seconds=None):
    """A run that hangs has not passed."""
    command = [sys.executable, "-m", "pytest", "-x", "-q", "-p", "no:cacheprovider", *tests]
    try:
        return not subprocess.run(
            command, cwd=folder, capture_output=True, timeout=seconds
        ).returncode
    except subprocess.TimeoutExpired:
        return False


def survives(mutant, tests, seconds):
    with tempfile.TemporaryDirectory() as folder:
        for name in ("cabne_pipeline", "audit", "reference", "tests", "property_tests"):
            shutil.copytree(ROOT / name, Path(folder, name))
        for name in ("pyproject.toml", "conftest.py"):
            shutil.copy(ROOT / name, folder)
        path = Path(folder, mutant.module)
        path.write_text(mutant.applied_to(path.read_text(encoding="utf-8")), encoding="utf-8")
        return passes(folder, tests, seconds)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=40, help="of mutants, drawn at random")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--files", default="**/*.py", help="a pattern within the checker")
    parser.add_argument("--tests", nargs="+", default=TESTS)
    parser.add_argument("--seconds", type=float, default=1800, help="allowed for one run of them")
    options = parser.parse_args()
    # This run also compiles the kernels, which the copies then inherit.
    if not passes(ROOT, options.tests):
        return "The tests fail without any change."
    every = [
        mutant
        for path in sorted((ROOT / CHECKER).glob(options.files))
        for mutant in mutants_of(path.relative_to(ROOT), path.read_text(encoding="utf-8"))
    ]
    drawn = random.Random(options.seed).sample(every, min(options.count, len(every)))
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        fates, killed = pool.map(lambda m: survives(m, options.tests, options.seconds), drawn), 0
        for mutant, survived in zip(drawn, fates, strict=True):
            killed += not survived
            print("SURVIVED" if survived else "noticed ", mutant, flush=True)
    print(f"Tests notice {killed} of {len(drawn)} mutants, which are drawn from {len(every)}.")
    print("Each survivor needs a test, unless it can only make ε looser or the checker slower.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
