"""Every page's examples run, in order, in an empty folder, and draw its plots. Its links lead somewhere."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
BASH = shutil.which("bash")  # by the path: Windows itself would find another one first


def script_for(page):
    """One program for the page. Plain cachenet commands run within it, which saves a start-up for each."""
    lines = [
        "import subprocess",
        "from cachenet.cli.app import main as _main",
        "def _cachenet(words):",
        "    try:",
        "        _main(words)",
        "    except SystemExit as stop:",
        "        assert not stop.code, words",
    ]
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        commands = code.replace("\\\n", " ").splitlines()
        if language == "python":
            lines.append(code)
        elif all(re.fullmatch(r"cachenet [^<>|&;$]*", command) for command in commands):
            lines += [f"_cachenet({shlex.split(command, comments=True)[1:]!r})" for command in commands]
        else:
            lines.append(f"subprocess.run([{BASH!r}, '-euc', {code!r}], check=True)")
    return "\n".join(lines)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_examples_run(page, tmp_path):
    script = script_for(page)
    if "subprocess.run([None" in script:
        pytest.skip("needs bash")
    (tmp_path / "page.py").write_text(script, encoding="utf-8")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = os.environ | {"PATH": path, "PYTHONUTF8": "1"}
    done = subprocess.run([sys.executable, "page.py"], cwd=tmp_path, env=env, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    for plot in re.findall(r"\]\(plots/(.+?)\)", page.read_text(encoding="utf-8")):
        assert (tmp_path / plot).is_file(), f"no example draws {plot}"
        if os.environ.get("RENEW_PLOTS"):
            shutil.copy(tmp_path / plot, page.parent / "plots")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text(encoding="utf-8")):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_contents_list_every_page():
    listed = (ROOT / "docs" / "index.md").read_text(encoding="utf-8").splitlines()
    assert [page.name for page in PAGES[1:] if page.stem not in ("index", *listed)] == []
