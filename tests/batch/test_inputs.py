import os

import pytest

from tvlib.batch import notebooks
from tvlib.batch.execution import Job
from tvlib.batch.inputs import MAX_BYTES, Beside
from tvlib.batch.notebooks import UsageError

FOLDER = {
    "helper.py": "import package.part",
    "package/part.py": "SETTINGS = 'settings.toml'",
    "package/__pycache__/part.pyc": "",
    "settings.toml": "table = 'b.csv'",
    "a.csv": "",
    "b.csv": "",
    "data/file.txt": "",
    "data/.secret": "",
    "data/env/pyvenv.cfg": "",
    "data/old/results.csv": '"run","status","error"',
    "data/out/left.txt": "",
    "figures/plot.png": "",
    "grid.csv": "",
    "sweep.log": "",
    "other.ipynb": "{}",
}
MODULES = ["b.csv", "helper.py", "package/part.py", "settings.toml"]


@pytest.fixture
def job(write, lay, tmp_path):
    lay(FOLDER)

    def with_code(code, out="data/out", **given):
        notebook = notebooks.load(str(write("file = ''\nfigure_dir = 'figures'", code)))
        beside = Beside(notebook, tmp_path / out, tmp_path / "grid.csv")
        return Job(notebook, given, beside.needed(given))

    return with_code


def names(job):
    return sorted(name for each in job.inputs for name in each.digests)


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("import helper", MODULES),
        ("%run helper.py", MODULES),
        ("%time from helper import x", MODULES),
        ("sizes = {'a.csv': 1, 'data': 2}", ["a.csv"]),
        ("open('./data/file.txt')", ["data/file.txt"]),
        ("for f in (Path('data') / 'x').iterdir(): pass", ["data/file.txt"]),
        ("!cat data/file.txt", ["data/file.txt"]),
        ("open(f'{here}/data/{name}')", ["data/file.txt"]),
        ("for name in 'a', 'c': open(name + '.csv')", ["a.csv"]),
        ("open(f'{elsewhere}.log', 'a')", []),
        ("glob('*.csv')", ["a.csv", "b.csv"]),
        ("os.listdir()", sorted([*MODULES, "a.csv", "data/file.txt", "sweep.log"])),
        ("Path('/elsewhere/' + x).mkdir(); [*DATA.iterdir(), *os.listdir(DATA)]", []),
        ("data = row['data']; plot(label='data', marker='*', scale='log')  # helper.py", []),
        ("open('/elsewhere/data/file.txt'); print(f'{a}/{b} sweep', 'x * y.')", []),
    ],
)
def test_what_the_code_names_goes_along(job, code, expected):
    assert names(job(code)) == expected


def test_a_parameter_can_name_a_file(job):
    assert names(job("open(file)", file="a.csv")) == ["a.csv"]
    assert names(job("open(f'{file}.csv')", file="b")) == ["b.csv"]


def test_the_clone_of_an_installed_package_stays(job, lay):
    lay({"numpy/README": ""})
    assert names(job("import numpy")) == []
    assert "numpy/README" in names(job("HERE = Path.cwd(); HERE.iterdir()"))


def test_only_those_files_count_towards_the_digest(job, lay):
    before = job("import helper").digest
    lay({"grid.csv": "1", "sweep.log": "1", "other.ipynb": "1", "new.txt": "1"})
    assert job("import helper").digest == before
    lay({"b.csv": "1"})
    assert job("import helper").digest != before


def test_results_in_the_notebooks_own_folder_are_no_input(job, lay):
    lay({"results.csv": "", "n=1_0/run.json": '{"format": 1, "notebook": "study"}'})
    assert not {"results.csv", "n=1_0/run.json"} & set(names(job("os.listdir()", out=".")))


def test_the_limit_counts_only_what_goes_along(job, tmp_path):
    os.truncate(tmp_path / "data/file.txt", MAX_BYTES + 1)
    assert names(job("import helper")) == MODULES
    with pytest.raises(UsageError, match="data/file.txt.*100 MB"):
        job("open('data/file.txt')")


def test_a_circle_of_links_ends(job, tmp_path):
    (tmp_path / "data/again").symlink_to(tmp_path / "data")
    assert names(job("open('data/file.txt')")) == ["data/file.txt"]


@pytest.mark.parametrize("name", notebooks.shipped())
def test_a_chapter_needs_no_file_and_takes_each_of_its_parameters(name, tmp_path):
    notebook = notebooks.load(name)
    assert Beside(notebook, tmp_path).needed({}) == ()
    notebook.check_settable(notebook.defaults)
