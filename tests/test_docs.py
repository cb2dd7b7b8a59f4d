"""The manual's code and the examples run, and all that is public is documented."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import pyuff
from numpy.testing import assert_allclose

import arivc
import plate
from arivc import Controller, Model
from arivc._command import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [page for page in PAGES if "python" in dict(blocks(page))], ids=lambda page: page.name)
def test_code_runs_and_prints_what_is_shown(page, tmp_path, monkeypatch, capsys):
    """A text block shows the output of the code above it; the count of iterations may differ between processors."""
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in blocks(page):
        if language == "python":
            capsys.readouterr()
            exec(compile(code, str(page), "exec"), names)
        elif language == "console":
            capsys.readouterr()
            assert all(main(shlex.split(line)[1:]) == 0 for line in code.splitlines())
        elif language == "text":
            assert re.sub(r"\d+ iterations?", "", code) == re.sub(r"\d+ iterations?", "", capsys.readouterr().out)
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_page_names_everything_public():
    page = (ROOT / "docs/api.md").read_text("utf-8")
    members = [name for kind in (arivc.Result, arivc.Model, arivc.ModeShapes, arivc.Validation) for name in vars(kind)]
    assert [name for name in (*arivc.__all__, *members) if name[0] != "_" and f"`{name}" not in page] == []


@pytest.mark.parametrize("study", ["open_loop", "closed_loop", "beam"])
def test_the_papers_studies_draw_their_figures(study, tmp_path):
    subprocess.run(
        [sys.executable, ROOT / f"examples/{study}.py", "--quick", "--runs", "2", "--figure", tmp_path / "a.png"],
        check=True,
    )
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_the_plate_goes_from_its_file_to_its_shapes(tmp_path):
    subprocess.run([sys.executable, ROOT / "examples/plate.py", "--folder", tmp_path], check=True)
    _, *found = pyuff.UFF(str(tmp_path / "plate_modes.uff")).read_sets()
    hz, _, shapes = plate.modes(below=500)
    assert_allclose([mode["freq"] for mode in found], hz, rtol=1e-4)
    signs = np.sign([mode["r3"] @ shape for mode, shape in zip(found, shapes, strict=True)])
    assert_allclose([mode["r3"] for mode in found], signs[:, None] * shapes, atol=0.02)
    assert all((tmp_path / f"plate_{name}.png").read_bytes().startswith(b"\x89PNG") for name in ("fit", "shapes"))


def test_every_argument_is_documented():
    import inspect

    things = [getattr(arivc, name) for name in arivc.__all__ if callable(getattr(arivc, name))]
    things += [
        member
        for kind in (Model, arivc.Result, arivc.ModeShapes, Controller)
        for name, member in inspect.getmembers(kind, callable)
        if name[0] != "_"
    ]
    for thing in things:
        if thing not in (arivc.Result, arivc.Validation) and not (
            inspect.isclass(thing) and issubclass(thing, Exception)
        ):
            for name in inspect.signature(thing).parameters.keys() - {"self"}:
                assert f"{name}:" in thing.__doc__ or f"`{name}`" in thing.__doc__, (thing, name)
