"""Run notebooks through papermill. Text goes in and bytes come out, so no disk need be shared."""

import os
import platform
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from multiprocessing.pool import ThreadPool
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager

from tvlib.batch.notebooks import Notebook, UsageError
from tvlib.book.claims import NOT_APPLICABLE, catalogue, merits_in, verdicts_in

FORMAT = 1  # of claims.json, and of run.json in a sweep
PACKAGES = "tvlib", "numpy", "scipy", "daqp", "sympy", "matplotlib", "papermill"


@dataclass(frozen=True)
class Job:
    notebook: Notebook
    parameters: dict[str, Any]


@dataclass
class Outcome:
    """`files` holds whatever the notebook wrote, by relative path."""

    executed: Any
    files: dict[str, bytes] = field(default_factory=dict)
    error: str | None = None
    environment: dict[str, str] = field(default_factory=dict)

    def summary(self, job: Job) -> dict[str, Any]:
        """What is stored of a run, beside its notebook and figures."""
        return {
            "parameters": job.notebook.defaults | job.parameters,
            "error": self.error,
            "claims": claim_records(job.notebook.name, self.executed),
            "merits": merits_in(self.executed),
            "environment": self.environment,
        }


def claim_records(name: str, executed: Any) -> list[dict[str, Any]]:
    return [{**vars(catalogue()[v["id"]]), **v, "notebook": name} for v in verdicts_in(executed)]


def complaints(job: Job, summary: Mapping[str, Any]) -> list[str]:
    """What went wrong. Only other parameters than the defaults excuse a "not applicable"."""
    name = job.notebook.name
    if summary["error"]:
        return [f"{name}: {summary['error']}"]
    excused = [NOT_APPLICABLE] if job.parameters else []
    stated = {claim["id"] for claim in summary["claims"]}
    return [
        f"{name}: cell {c['cell']}: the verdict on {c['id']} is '{c['verdict']}',"
        f" not the expected '{c['expected']}'"
        for c in summary["claims"]
        if c["verdict"] not in (c["expected"], *excused)
    ] + [
        f"{name}: no cell gives a verdict on {claim.id}"
        for claim in catalogue().values()
        if claim.notebook == name and claim.id not in stated
    ]


def environment() -> dict[str, str]:
    machine = {
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
    }
    return machine | {name: version(name) for name in PACKAGES}


class OwnKernel(AsyncKernelManager):
    """This interpreter's kernel, whatever the user has registered as python3."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.kernel_spec_manager = KernelSpecManager(kernel_dirs=[])

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        socket = str(Path(options["cwd"]).with_name("kernel"))
        if os.name == "posix" and len(socket) < 90:  # kernels that start together race for ports
            self.transport, self.ip = "ipc", socket
        # Notebooks run side by side, and a threaded BLAS would make late digits vary.
        threads = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        await super().start_kernel(**options, env={**os.environ, **threads})

    async def _async_interrupt_kernel(self) -> None:
        """Shutdown calls this on a kernel that has finished, which may then log an error."""


def execute(job: Job) -> Outcome:
    """Run one notebook in an empty folder. A failure is reported in the outcome, not raised."""
    with TemporaryDirectory(prefix="tvlib-", ignore_cleanup_errors=True) as scratch:
        source, saved, folder = (Path(scratch, name) for name in ("in.ipynb", "out.ipynb", "cwd"))
        source.write_text(job.notebook.text, encoding="utf-8")
        folder.mkdir()
        failure = None
        try:
            papermill.execute_notebook(
                source,
                saved,
                job.parameters,
                kernel_name="python3",
                language="python",
                progress_bar=False,
                request_save_on_cell_execute=False,
                kernel_manager_class=OwnKernel,
                resources={"metadata": {"path": str(folder)}},
            )
        except Exception as error:
            failure = error
        executed = nbformat.read(saved, 4) if saved.exists() else nbformat.v4.new_notebook()
        written = sorted(path for path in folder.rglob("*") if path.is_file())
        files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in written}
    for key in "input_path", "output_path":
        executed.metadata.get("papermill", {}).pop(key, None)
    banner = "papermill-error-cell-tag"
    executed.cells = [c for c in executed.cells if banner not in c.metadata.get("tags", ())]
    return Outcome(
        executed, files, _describe(failure, executed) if failure else None, environment()
    )


def _describe(error: Exception, executed: Any) -> str:
    cause = f"{type(error).__name__}: {error}"
    if isinstance(error, papermill.PapermillExecutionError):
        cause = f"{error.ename}: {error.evalue}"
    for number, cell in enumerate(executed.cells, 1):
        if cell.metadata.get("papermill", {}).get("status") in ("failed", "running"):
            return f"cell {number} (In [{cell.get('execution_count') or ' '}]) broke: {cause}"
    return cause


def on_this_machine(jobs: Mapping[str, Job], workers: int | None) -> Iterator[tuple[str, Outcome]]:
    """Outcomes as they finish. Each job runs in a kernel process; the threads only wait."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with ThreadPool(min(workers or cores or 1, len(jobs) or 1)) as pool:
        yield from pool.imap_unordered(lambda key: (key, execute(jobs[key])), jobs)


def on_cluster(jobs: Mapping[str, Job], scheduler: str) -> Iterator[tuple[str, Outcome]]:
    """The same on Dask, which reruns the jobs of a worker that dies."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise UsageError('--scheduler needs Dask: pip install ".[dask]" in the checkout') from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UsageError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        keys = {client.submit(execute, job, pure=False): key for key, job in jobs.items()}
        for future in as_completed(keys, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = Outcome(nbformat.v4.new_notebook(), error=f"Dask: {error!r}")
            yield keys[future], outcome
            future.release()
