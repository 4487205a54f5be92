import csv
import json
import os
import signal
import subprocess
import sys
from contextlib import suppress

import nbformat
import pytest

from tvlib.batch.cli import main


def command(notebook, grid, *more):
    path = notebook.with_name("grid.json")
    path.write_text(json.dumps(grid))
    return ["sweep", str(notebook), str(path), "--out", str(notebook.with_name("out")), *more]


def rows(notebook):
    with (notebook.parent / "out/results.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def spawn(tmp_path):
    """Start `python -m ...` in a process group of its own, which ends with the test."""
    started = []

    def start(*arguments, **options):
        line = [sys.executable, "-m", *map(str, arguments)]
        started.append(subprocess.Popen(line, start_new_session=True, cwd=tmp_path, **options))
        return started[-1]

    yield start
    (tmp_path / "go").touch()
    for process in started:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def test_one_failure_stops_nothing_and_text_stays_text(tiny, capsys):
    text = '=HYPERLINK("../a/b"),\n"; é'
    assert main(command(tiny, {"number": [0, -4, 2], "text": text})) == 1
    assert "ZeroDivisionError" in capsys.readouterr().err
    table = rows(tiny)
    assert [(r["status"], r["P1-a1"], r["inverse"]) for r in table] == [
        ("failed", "", ""),
        ("failed", "fails", "-0.25"),
        ("ok", "holds", "0.5"),
    ]
    assert table[2]["text"] == table[2]["echo"] == f"'{text}"
    folder = tiny.parent / "out" / table[2]["run"]
    assert folder.parent == tiny.parent / "out" and (folder / "figures/tiny.png").exists()
    assert json.loads((folder / "run.json").read_text())["merits"]["echo"] == text
    nbformat.validate(nbformat.read(folder / "tiny.ipynb", 4))


def test_after_a_kill_only_what_is_missing_or_changed_is_run(tiny, tmp_path, capsys, spawn, until):
    grid = {"number": [1, 3], "wait_for": str(tmp_path / "go")}
    process = spawn("tvlib", *command(tiny, grid, "--jobs", "1"))
    until(lambda: (tmp_path / "go.reached").exists() and list(tmp_path.glob("out/*/run.json")))
    os.killpg(process.pid, signal.SIGKILL)
    (tmp_path / "go").touch()

    def rerun(grid):
        assert main(command(tiny, grid)) == 0
        return capsys.readouterr().out

    assert "1 run now, 1 already done" in rerun(grid)
    assert "0 run now, 2 already done" in rerun(grid)
    next(tmp_path.glob("out/number=1*/figures/tiny.png")).write_text("")
    assert "2 run now, 1 already done" in rerun({**grid, "number": [1, 2, 3]})
    tiny.write_text(tiny.read_text().replace("inverse=1 /", "inverse=2 /"))
    assert "1 run now, 0 already done" in rerun({**grid, "number": 1})
    assert [row["inverse"] for row in rows(tiny)] == ["2.0"]
    assert not list(tmp_path.rglob("*.part"))


def test_a_dask_cluster_survives_the_loss_of_a_worker(tiny, tmp_path, spawn, until):
    pytest.importorskip("distributed")
    info, local = tmp_path / "scheduler.json", ["--host", "127.0.0.1", "--no-dashboard"]
    local += ["--scheduler-file", info, "--dashboard-address", "127.0.0.1:0"]
    spawn("distributed.cli.dask_scheduler", *local, "--port", "0")
    until(lambda: info.exists() and info.read_text().endswith("}"))
    alone = ["--no-nanny", "--nthreads", "1"]
    workers = {
        name: spawn(
            "distributed.cli.dask_worker", *local, *alone, env={**os.environ, "WORKER_NAME": name}
        )
        for name in "ab"
    }
    grid = {"number": [1, 2, 3, 4], "wait_for": str(tmp_path / "go")}
    sweep = spawn(
        "tvlib", *command(tiny, grid, "--scheduler", json.loads(info.read_text())["address"])
    )
    reached = tmp_path / "go.reached"
    until(lambda: reached.exists() and reached.read_text())
    os.killpg(workers[reached.read_text()].pid, signal.SIGKILL)
    (tmp_path / "go").touch()
    assert sweep.wait(120) == 0
    assert [float(row["inverse"]) for row in rows(tiny)] == [1, 1 / 2, 1 / 3, 1 / 4]
    assert len(list(tmp_path.glob("out/*/figures/tiny.png"))) == 4
