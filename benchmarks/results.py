"""Rerun the benchmarks that docs/results.md names, and write their tables into it.

Each table stands between two comments. The first holds its command, and the second a digest of
the code that the command ran. A table is rerun when that code has changed, and is written as soon
as it is done. So this can be stopped at any time, and goes on where it was. The README's figures
are then copied from the tables.
"""

import argparse
import ast
import functools
import hashlib
import os
import re
import shlex
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from headlines import BLOCK, headlines

ROOT = Path(__file__).resolve().parents[1]
PAGE, README = ROOT / "docs" / "results.md", ROOT / "README.md"
PACKAGE = "eqf_relnav"
_TABLE = re.compile(r"<!-- run: ([^\n]+) -->\n.*?<!-- code: (\w+) -->", re.DOTALL)


class Table(NamedTuple):
    command: str  # a script and its arguments, after any NAME=VALUE for its environment
    digest: str

    @property
    def variables(self) -> dict[str, str]:
        words = shlex.split(self.command)
        return dict(word.split("=") for word in words if re.fullmatch("[A-Z_]+=.*", word))

    @property
    def arguments(self) -> list[str]:
        return shlex.split(self.command)[len(self.variables) :]

    @property
    def script(self) -> Path:
        return ROOT / self.arguments[0]


def tables(page: Path) -> list[Table]:
    return [Table(*found) for found in _TABLE.findall(page.read_text("utf-8"))]


def _imports(path: Path) -> Iterator[Path]:
    """The files of this repository that it imports. Running our command imports them all."""
    folders = (path.parent, ROOT, ROOT / "test", ROOT / "examples" / "test_bed")
    is_ours = ROOT / PACKAGE in path.parents
    for node in ast.walk(ast.parse(path.read_bytes())):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Constant) and node.value == PACKAGE and not is_ours:
            yield from (ROOT / PACKAGE).rglob("*.py")
        for parts in (name.split(".") for name in names):
            stems = (f.joinpath(*parts[:n]) for f in folders for n in range(1, len(parts) + 1))
            for stem in stems:
                yield from filter(Path.is_file, (stem.with_suffix(".py"), stem / "__init__.py"))


@functools.cache
def _imported(path: Path) -> set[Path]:
    return set(_imports(path))


def sources(script: Path) -> list[Path]:
    """The script, all that it imports, and the configs."""
    found, waiting = set(), {script}
    while waiting:
        found |= waiting
        waiting = {imported for path in waiting for imported in _imported(path)} - found
    configs = [(ROOT / "config").rglob("*.yaml")]
    configs += [folder.glob("*.yaml") for folder in {path.parent for path in found}]
    return sorted(found.union(*configs))


def digest(script: Path) -> str:
    return hashlib.sha256(b"".join(map(Path.read_bytes, sources(script)))).hexdigest()[:12]


def as_markdown(output: str) -> str:
    """Tables and pictures stay as they are, and other lines become a list."""
    text, previous = "", ""
    for line in filter(None, map(str.strip, output.splitlines())):
        line = line if line[0] in "|!" else f"- {line}"
        text += "\n" * (line[0] != previous) + line + "\n"
        previous = line[0]
    return re.sub(r"(?m)(?<=\|\n)(?=.*\n\| *--- )", "\n", text)  # between two tables


def write(page: Path, table: Table, output: str) -> None:
    block = (
        f"<!-- run: {table.command} -->\n{as_markdown(output)}\n"
        f"From `{table.command}`.\n<!-- code: {table.digest} -->"
    )
    text = _TABLE.sub(lambda m: block if m[1] == table.command else m[0], page.read_text("utf-8"))
    partial = page.with_suffix(".partial")
    partial.write_text(text, "utf-8")
    partial.replace(page)


def rerun(page: Path, table: Table, python: str) -> bool:
    """If the command fails, the page keeps what it had."""
    print(f"running {table.command}", flush=True)
    began, code = time.monotonic(), digest(table.script)
    variables = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONUTF8": "1"} | table.variables
    command, output = [python, *table.arguments], ""
    options = {"cwd": ROOT, "env": variables, "stdout": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen(command, **options) as process:
        for line in process.stdout:
            print(line, end="", flush=True)
            output += line
    print(f"that took {(time.monotonic() - began) / 60:.1f} minutes\n", flush=True)
    if process.returncode == 0:
        write(page, table._replace(digest=code), output)
    return process.returncode == 0


def with_figures(readme: str) -> str:
    return BLOCK.sub(lambda _: headlines(PAGE.read_text("utf-8")), readme)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="just the commands that have one of these texts")
    parser.add_argument("--list", action="store_true", help="only name the tables that are due")
    parser.add_argument("--again", action="store_true", help="also rerun those that are current")
    parser.add_argument("--page", type=Path, default=PAGE)
    parser.add_argument(
        "--basilisk-python", default=sys.executable, help="of an environment that has Basilisk"
    )
    arguments = parser.parse_args()
    texts = arguments.only or [""]
    chosen = [each for each in tables(arguments.page) if any(t in each.command for t in texts)]
    if not chosen:
        parser.error(f"no command in {arguments.page} has that text")
    due = [each for each in chosen if arguments.again or each.digest != digest(each.script)]
    if due and not arguments.list:
        subprocess.run([sys.executable, "-m", PACKAGE, "compile"], check=True)
        pythons = {"basilisk": arguments.basilisk_python}
        due = [
            each
            for each in due
            if not rerun(arguments.page, each, pythons.get(each.script.parent.name, sys.executable))
        ]
    if arguments.page == PAGE and not arguments.list:
        README.write_text(with_figures(README.read_text("utf-8")), "utf-8")
    print(f"{len(chosen) - len(due)} of {len(chosen)} tables are from the present code")
    for table in due:
        print(f"still due: {table.command}")
    return int(bool(due))


if __name__ == "__main__":
    sys.exit(main())
