"""The GRC files, the example flowgraphs, and the code in the manual."""

import json
import os
import re
import shutil
import subprocess
import sys

import gr_ostbc_blind as ob
import pytest
import yaml
from helpers import ROOT

EXAMPLES = sorted((ROOT / "examples").glob("*.grc"))
BLOCKS = [yaml.safe_load(path.read_text()) for path in sorted((ROOT / "grc").glob("*.yml"))]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run(*command, folder):
    env = os.environ | {
        "GRC_BLOCKS_PATH": str(ROOT / "grc"),
        "QT_QPA_PLATFORM": "offscreen",
        "PATH": os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"],
    }
    done = subprocess.run(
        command, cwd=folder, env=env, capture_output=True, text=True, timeout=200, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    run(sys.executable, shutil.which("grcc"), "-o", folder, *EXAMPLES, folder=folder)
    return folder


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_examples_compile_and_run(example, compiled, tmp_path):
    printed = run(
        sys.executable,
        ROOT / "tests" / "run_example.py",
        compiled / f"{example.stem}.py",
        folder=tmp_path,
    )
    seen = json.loads(printed.splitlines()[-1])
    assert seen["errors"] < 1e-3
    assert ("pilot_errors" in seen) == example.stem.startswith("loopback")


@pytest.mark.parametrize("name", ["soapy_rx", "soapy_tx"])
def test_the_soapy_examples_suit_a_bladerf_too(name, compiled, tmp_path):
    program, lime = (compiled / f"{name}.py").read_text(), "driver = 'lime'"
    assert lime in program
    (tmp_path / f"{name}.py").write_text(program.replace(lime, "driver = 'bladerf'"))
    printed = run(sys.executable, ROOT / "tests" / "run_example.py", f"{name}.py", folder=tmp_path)
    assert json.loads(printed.splitlines()[-1])["errors"] < 1e-3


def test_every_block_has_a_grc_file_with_asserts_help_and_an_example():
    used = {
        block["id"] for path in EXAMPLES for block in yaml.safe_load(path.read_text())["blocks"]
    }
    for block in BLOCKS:
        assert block["asserts"] and len(block["documentation"]) > 80 and block["id"] in used, block[
            "id"
        ]
    made = {re.search(r"ob\.(\w+)\(", str(block["templates"]))[1] for block in BLOCKS}
    assert {name for name in ob.__all__ if hasattr(getattr(ob, name), "to_basic_block")} <= made


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_the_manuals_samples_run_and_its_links_resolve(page, tmp_path):
    """Fences marked python run in order, and so do those marked sh. Console ones are not run."""
    text = page.read_text()
    for language, interpreter in (("python", [sys.executable, "-c"]), ("sh", ["bash", "-euc"])):
        if samples := re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL):
            run(*interpreter, "\n".join(samples), folder=tmp_path)
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
