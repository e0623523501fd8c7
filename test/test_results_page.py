"""benchmarks/results.py, and the page that it writes."""

import re
import subprocess
import sys

import results

from support import ROOT


def test_it_writes_each_table_once_and_keeps_one_that_fails(tmp_path):
    page, good, bad = (tmp_path / name for name in ("page.md", "good.py", "bad.py"))
    good.write_text("import os; print('| a |\\n| --- |\\n|', os.environ['X'], '|\\nA note.')")
    bad.write_text("print('| half |'); raise SystemExit('no data')")
    blocks = (f"<!-- run: {c} -->\nold\n<!-- code: none -->" for c in (f"X=1 {good}", bad))
    page.write_text("Before.\n" + "\nBetween.\n".join(blocks))
    assert [results.rerun(page, each, sys.executable) for each in results.tables(page)] == [
        True,
        False,
    ]
    text = page.read_text()
    assert "\n| a |\n| --- |\n| 1 |\n\n- A note.\n" in text
    assert (text.count("old"), text.count("Between."), text.count("half")) == (1, 1, 0)

    def due():
        command = [sys.executable, results.__file__, "--list", "--page", page]
        output = subprocess.run(command, capture_output=True, text=True).stdout
        return re.findall(r"still due: .*/(\w+).py", output)

    assert due() == ["bad"]
    good.write_text("print('changed')")
    assert due() == ["good", "bad"]


def test_a_table_depends_on_all_that_its_script_imports():
    sources = {
        p.relative_to(ROOT).as_posix() for p in results.sources(ROOT / "benchmarks/tumbling.py")
    }
    assert {"eqf_relnav/eqf/update.py", "test/tumbles.py", "config/default.yaml"} <= sources
    assert "eqf_relnav/cli/tune.py" not in sources
    assert ROOT / "eqf_relnav/cli/tune.py" in results.sources(ROOT / "benchmarks/tuning.py")


def test_every_table_has_its_script():
    assert all(table.script.is_file() for table in results.tables(results.PAGE))


def test_the_readmes_figures_are_those_of_the_page():
    readme = results.README.read_text("utf-8")
    without = results.BLOCK.sub("", readme)
    assert without != readme
    assert results.with_figures(without) == readme
