"""Runs the examples in the README and the docs: `python` blocks, and the `bikejax` lines of `sh` blocks."""

import json
import re
import runpy
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import jax
import polars as pl
import pytest

import bikejax
from bikejax.options.declaring import declared
from bikejax.options.shared import Options

# In one group, one process runs them all, and so the demo is made once.
pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("optimised"), pytest.mark.xdist_group("docs")]
ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def run_python(page):
    """A comment on a `print` line is what that line prints."""
    printed, code = [], "\n".join(blocks(page, "python"))
    names = {"print": lambda *values: printed.append(" ".join(map(str, values)))}
    # The examples are written for JAX's default settings.
    with jax.enable_x64(False), jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        exec(compile(code, page.name, "exec"), names)
    for line, promised in zip(printed, re.findall(r"^print\(.*?(?:  # (.*))?$", code, re.MULTILINE), strict=True):
        assert promised in ("", line)
    return names


@pytest.fixture(scope="module")
def demo_folder(tmp_path_factory):
    bikejax.demo(folder := tmp_path_factory.mktemp("demo"), report=False)
    return folder


def test_the_demo_plans_and_routes(demo_folder):
    assert len(pl.read_csv(demo_folder / "plan.csv")) == 80
    assert pl.read_csv(demo_folder / "routes/routes.csv")["truck"].n_unique() == 2
    assert pl.read_csv(demo_folder / "dispatch/dispatch.csv")["truck"].to_list() == ["A"] * 3 + ["B"] * 3
    assert pl.read_csv(demo_folder / "trucks/simulation.csv").filter(rule="policy")["lost"].is_sorted(descending=True)


def write_downloads(demo_folder):
    """The demo's city as an operator would publish it, in the folders of the walk-through."""
    Path("downloads/trips").mkdir(parents=True)
    with zipfile.ZipFile("downloads/trips/202506-tripdata.csv.zip", "w") as archive:
        archive.write(demo_folder / "synthetic_trips.csv", "202506-tripdata.csv")
    feed = {
        "station_information": {"stations": pl.read_csv(demo_folder / "synthetic_stations.csv").to_dicts()},
        "station_status": {"stations": pl.read_csv(demo_folder / "synthetic_status.csv").to_dicts()},
        "system_information": {"timezone": "Atlantic/Azores"},
    }
    Path("downloads/feed").mkdir()
    for name, data in feed.items():
        Path(f"downloads/feed/{name}.json").write_text(json.dumps({"version": "2.3", "data": data}))


@pytest.mark.parametrize("page", [page for page in PAGES if page.stem != "incentives"], ids=lambda page: page.name)
def test_examples(page, demo_folder, cli):
    shutil.copytree(demo_folder, "bikejax-demo")
    write_downloads(demo_folder)
    for line in "\n".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        if line.startswith("bikejax "):
            done = cli(line.removeprefix("bikejax "))
            assert done.exit_code == 0, done.output
    run_python(page)


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere_and_the_readme_leads_to_every_page():
    from_readme = set()
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            target = (page.parent / path).resolve() if path else page
            assert target.exists(), (page.name, path)
            if anchor:
                assert anchor in anchors_of(target), (page.name, path, anchor)
            if page == PAGES[0]:
                from_readme.add(target)
    assert set(PAGES[1:]) - from_readme == set()


def test_the_steps_to_add_a_job_give_a_command_and_a_function(town_files):
    shutil.copytree(ROOT / "bikejax", "bikejax")
    for block in blocks(ROOT / "docs/contributor/jobs.md", "py"):
        path = Path(block.splitlines()[0].removeprefix("# "))
        path.parent.mkdir(exist_ok=True)
        path.write_text(block)
    jobs = Path("bikejax/jobs/__init__.py")
    jobs.write_text(jobs.read_text().replace("JOBS = [", 'JOBS = ["worst",'))
    with Path("bikejax/__init__.pyi").open("a") as names:
        names.write("from .jobs.worst import worst as worst\n")

    def python(*arguments):
        return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True).stdout

    summary = python("-m", "bikejax", "worst", "trips.csv", "--stations", "stations.csv", "--rows", "3", "-o", "out")
    assert "The stations that lose most" in summary
    expected = bikejax.plan("trips.csv", "stations.csv")["plan"]["penalty"]
    assert pl.read_csv("out/worst.csv")["penalty"].to_list() == pytest.approx(expected.to_list(), abs=1e-4)
    assert python("-c", "import bikejax; print(bikejax.worst.__doc__)").startswith("List the stations")


def test_incentives_lower_the_penalty_and_simulation_confirms_it():
    names = run_python(ROOT / "docs/researcher/incentives.md")
    saving = names["before"] - names["after"]
    assert saving > 5
    assert names["moved"](names["logits"]).sum() <= names["BUDGET"] + 1e-9
    assert names["simulated_saving"] == pytest.approx(float(saving), abs=4 * float(names["standard_error"]))
    assert names["standard_error"] < saving / 20


def test_the_reference_is_up_to_date_and_covers_every_public_name_and_option():
    reference = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    assert reference == runpy.run_path(ROOT / "docs/make_reference.py")["reference"](), "Run docs/make_reference.py."
    assert [name for name in [*bikejax.__all__, *declared(Options)] if f"`{name}" not in reference] == []
