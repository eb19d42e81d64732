import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import renewal as rn

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")), *sorted(ROOT.glob("plugins/*/README.md"))]


def name(path):
    return str(path.relative_to(ROOT))


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_code_runs_as_shown_and_links_resolve(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text, scope = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for block in re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        exec(compile(block, str(page), "exec"), scope)
    printed = capsys.readouterr().out
    for output in re.findall(r"^```text\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        assert output in printed
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=name)
def test_example_runs(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.parametrize("public", rn.__all__)
def test_every_public_name_is_documented(public):
    assert getattr(rn, public).__doc__
    assert any(re.search(rf"\b{public}\b", page.read_text(encoding="utf-8")) for page in PAGES)


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/papers/[a-z]*.py")), ids=name)
def test_a_papers_study_runs_in_its_quick_form(script, tmp_path):
    size = {"dewanji_kundu_nayak": 3, "guedon_cocozza_thivent": 3, "zhao_nagaraja": 200, "zhuang_siew": 2}.get(
        script.stem
    )
    options = ["--jobs", "1", *(["--replications", str(size)] if size else [])]
    done = subprocess.run([sys.executable, script, *options], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout
    assert list(tmp_path.glob("results/*"))
