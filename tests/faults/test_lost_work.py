"""No command loses work: not an input, not an earlier answer, and not the one that it has found."""

import contextlib
import errno
import gzip
import io
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pandas as pd
import psutil
import pytest

import seqmodels as sm
from seqmodels.cli import outputs
from seqmodels.cli.app import run
from seqmodels.experiments.reproduce.run import Entry
from seqmodels.methods.row import Method
from tests.support.cases import DATA
from tests.support.cli import cli, write_json
from tests.workbench.support import COMMAND, instance, is_gone, started, wait_for, write_lines

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses signals and /dev/full")

MODEL = "--model impatient --reach 1,0.8"
OWN = "from formulations.blocks import strong as build\n"


@pytest.fixture
def here(tmp_path, monkeypatch):
    """The working folder, with an input of each kind."""
    monkeypatch.chdir(tmp_path)
    Path("c").mkdir()
    write_json(Path("a.json"), instance())
    write_json(Path("free.json"), instance() | {"limits": {}})
    write_json(Path("today.json"), {"stages": [["A"]]})
    write_json(Path("plan.json"), {"dates": [["A"]]})
    write_json(Path("tabled.json"), instance() | {"products": "c/runs.csv"})
    write_lines(Path("many.jsonl"), [instance(11), instance(12)])
    shutil.copy("many.jsonl", "c/runs.jsonl")
    shutil.copy("a.json", "c/report.html")
    Path("own.py").write_text(OWN)
    Path("imported.py").write_text(OWN)
    pd.DataFrame(instance()["products"]).to_csv("c/runs.csv", index=False)
    Path("packed.csv.gz").write_bytes(gzip.compress(Path("c/runs.csv").read_bytes()))
    links = {"to-a.json": "a.json", "to-packed.csv": "packed.csv.gz", "d": "c", "loop.lp": "own.py"}
    for link, target in (links | {"to-new.json": "new.json"}).items():
        Path(link).symlink_to(target)
    os.link("today.json", "hard.json")
    os.link("own.py", "hard-own.json")
    os.link("many.jsonl", "r.json.journal")
    return tmp_path


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def is_one_message(text):
    return len(text.strip().splitlines()) == 1 and "Traceback" not in text


@pytest.mark.parametrize(
    "command",
    [
        "solve a.json --baseline today.json --out today.json",
        "solve a.json --baseline today.json --certificate hard.json",
        "solve a.json --out to-a.json",
        "solve to-a.json --out c/../a.json",
        "solve tabled.json --out d/runs.csv",
        f"solve packed.csv.gz {MODEL} --out to-packed.csv",
        "solve a.json --out new.json --certificate to-new.json",
        "solve a.json --method mip --formulation own.py:build --out hard-own.json",
        "solve a.json --method mip --formulation own.py:build --out imported.py",
        "solve many.jsonl --out many.jsonl",
        "solve many.jsonl --out r.json",
        "solve many.jsonl --method mip --formulation own.py:build --out hard-own.json",
        "solve tabled.json --by id --out c/runs.csv",
        "bound a.json --method mip --formulation own.py:build --certificate own.py",
        "export a.json loop.lp --formulation own.py:build",
        "check own.py:build --out hard-own.json",
        "plan free.json --arrivals 3 --plan plan.json --out plan.json",
        "frontier c/report.html --report d/report.html",
        "control a.json --periods 2 --stock 1 --out to-a.json",
        f"compare c/runs.csv {MODEL} --out c",
        "compare c/runs.jsonl --out c",
        "compare a.json c/report.html --out d",
        "compare tabled.json --out c",
    ],
)
def test_no_command_overwrites_an_input(command, here):
    before = contents(here)
    outcome = cli(*command.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert "this would overwrite" in outcome.err and is_one_message(outcome.err)
    assert contents(here) == before


def test_functions_that_read_and_write_spare_their_inputs_too(here):
    with pytest.raises(sm.InputError, match="overwrite the product table"):
        sm.compare(sm.load("tabled.json"), out="c")
    with pytest.raises(sm.InputError, match="overwrite the input many"):
        sm.solve_many("many.jsonl", out="many.jsonl")
    sm.save(sm.load("a.json").replace(volume_bonus=1), "a.json")  # two steps, and meant
    assert sm.load("a.json").volume_bonus == 1


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("solve a.json --method enumerate --out", "full.json"),
        ("solve a.json --method enumerate --out", "full.csv"),
        ("solve a.json --method enumerate --out", "full.xlsx"),
        ("solve a.json --method enumerate --report", "full.html"),
        ("plan free.json --arrivals 3 --out", "full.json"),
        ("control free.json --periods 2 --stock 1 --out", "full.json"),
        ("generate impatient --out", "full.json"),
        ("generate log --sessions 5 --out", "full.csv"),
        ("export a.json", "full.lp"),
    ],
)
def test_a_full_device_is_named_and_the_answer_is_still_printed(command, name, here):
    Path(name).symlink_to("/dev/full")
    outcome = cli(*command.split(), name)
    assert outcome.status == 2
    assert outcome.err.startswith(f"error: {name}: No space left") and is_one_message(outcome.err)
    assert ("revenue" in outcome.out) == command.startswith(("solve", "plan", "control"))


def test_a_disk_that_fills_leaves_the_old_file_whole_and_the_other_outputs_written(
    here, monkeypatch
):
    def full_once(_):
        monkeypatch.setattr(os, "fsync", lambda _: None)
        raise OSError(errno.ENOSPC, "No space left on device")

    before = contents(here)
    monkeypatch.setattr(os, "fsync", full_once)
    flags = ["--method", "enumerate", "--out", "today.json", "--report", "page.html"]
    assert cli("solve", "a.json", *flags).status == 2
    after = contents(here)
    assert b"<html" in after.pop(here / "page.html")
    assert after == before


def test_every_file_that_is_not_written_is_named(here):
    for name in ("full.json", "full.html"):
        Path(name).symlink_to("/dev/full")
    outcome = cli("solve", "free.json", "--out", "full.json", "--report", "full.html")
    assert "full.json" in outcome.err and "full.html" in outcome.err and is_one_message(outcome.err)


def test_a_batch_without_a_temporary_folder_is_refused_once(here, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(here / "absent"))
    outcome = cli("solve", "many.jsonl", "--out", "today.json")
    assert (outcome.status, "TMPDIR" in outcome.err, is_one_message(outcome.err)) == (2, True, True)
    assert json.loads(Path("today.json").read_text()) == {"stages": [["A"]]}


@pytest.mark.parametrize(
    "command", ["--help", "generate log --sessions 900", "solve a.json --method enumerate"]
)
def test_a_full_standard_output_is_one_message(command, here):
    saves, messages = command.startswith("solve"), io.StringIO()
    with (
        contextlib.suppress(OSError),  # closing it flushes it again
        open("/dev/full", "w") as full,
        contextlib.redirect_stdout(full),
        contextlib.redirect_stderr(messages),
    ):
        status = run([*command.split(), *(["--out", "new.json"] if saves else [])])
    assert status == 2
    assert "standard output: No space" in messages.getvalue()
    assert is_one_message(messages.getvalue())
    assert not saves or json.loads(Path("new.json").read_text())["status"] == "optimal"


def test_the_program_exits_without_retrying_a_failed_write():
    reading, writing = os.pipe()
    os.close(reading)
    with open("/dev/full", "w") as full, open(writing, "w") as unread:
        ends = [
            subprocess.run([*COMMAND, "methods"], stdout=sink, stderr=subprocess.PIPE, text=True)
            for sink in (full, unread)
        ]
    assert [(end.returncode, len(end.stderr.splitlines())) for end in ends] == [(2, 1), (141, 0)]


def solve_with(monkeypatch, event, *flags, layout=True):
    """Solve a.json by a method that finds a layout, or none, and then meets with the event."""

    def method(row, problem, search, *_, **__):
        if layout:
            search.offer(problem.read_layout([["B"]]))
        event(search)

    monkeypatch.setattr(Method, "__call__", method)
    return cli("solve", "a.json", "--method", "enumerate", "--json", *flags)


@pytest.mark.parametrize(
    ("error", "lacking"),
    [
        (MemoryError(), "memory"),
        (RuntimeError("can't start new thread"), "memory"),
        (OSError(errno.ENOSPC, "No space left on device"), "space"),
    ],
)
def test_a_method_that_runs_short_keeps_its_layout(error, lacking, here, monkeypatch):
    def fail(_):
        raise error

    found = solve_with(monkeypatch, fail)
    assert (found.status, found.json["stages"]) == (0, [["B"], []])
    assert f"{lacking}: this is the best found" in found.json["notes"][0]
    nothing = solve_with(monkeypatch, fail, layout=False)
    assert (nothing.status, lacking in nothing.err, is_one_message(nothing.err)) == (2, True, True)


@pytest.fixture
def send():
    """Makes the event of a signal to this process, which no inherited setting ignores."""
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    before = [signal.signal(number, signal.default_int_handler) for number in numbers]

    def event_of(number, times=1):
        def event(search):
            for _ in range(times):
                signal.pthread_kill(threading.main_thread().ident, number)
            wait_for(search.should_stop)

        return event

    yield event_of
    for number, handler in zip(numbers, before, strict=True):
        signal.signal(number, handler)


@pytest.mark.parametrize(("name", "status"), [("SIGTERM", 143), ("SIGHUP", 129), ("SIGINT", 0)])
def test_a_signal_saves_the_best_layout_so_far(name, status, here, monkeypatch, send):
    outcome = solve_with(monkeypatch, send(getattr(signal, name), times=2), "--out", "new.json")
    assert (outcome.status, outcome.err) == (status, f"Interrupted by {name}.\n" if status else "")
    assert json.loads(Path("new.json").read_text())["stages"] == [["B"], []]


def test_ctrl_c_before_any_layout_does_not_read_as_infeasible(here, monkeypatch, send):
    outcome = solve_with(monkeypatch, send(signal.SIGINT), layout=False)
    assert (outcome.status, outcome.json["status"]) == (130, "unknown")


def test_an_interrupted_answer_replaces_no_earlier_one(here, monkeypatch, send):
    before = Path("today.json").read_text()
    outcome = solve_with(monkeypatch, send(signal.SIGINT), "--out", "today.json")
    assert (outcome.status, Path("today.json").read_text()) == (130, before)
    assert "today.interrupted.json" in outcome.err and is_one_message(outcome.err)
    assert json.loads(Path("today.interrupted.json").read_text())["stages"] == [["B"], []]


def test_a_signal_waits_for_an_answer_that_is_being_saved(here, monkeypatch, send):
    def write(path, text):
        signal.raise_signal(signal.SIGTERM)
        path.write_text(text)

    monkeypatch.setattr(outputs, "write_atomic", write)
    assert cli("solve", "a.json", "--method", "enumerate", "--report", "page.html").status == 143
    assert "<html" in Path("page.html").read_text()


def test_a_signal_that_nohup_ignores_stays_ignored(here, monkeypatch, send):
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    outcome = solve_with(monkeypatch, lambda _: os.kill(os.getpid(), signal.SIGHUP))
    assert (outcome.status, outcome.err) == (0, "")


@pytest.mark.skipif(not shutil.which("cbc"), reason="cbc is not installed")
def test_sigterm_while_cbc_runs_leaves_no_solver_and_no_folder(tmp_path):
    scratch, hard = tmp_path / "scratch", tmp_path / "hard.json"
    scratch.mkdir()
    sm.save(sm.generate("impatient", products=40, stages=3, per_stage=3), hard)
    flags = ["--method", "mip", "--solver", "cbc", "--formulation", "textbook", "--no-warm-start"]
    settings = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    settings["env"] = os.environ | {"TMPDIR": str(scratch)}
    with started(*COMMAND, "solve", hard, *flags, "--time-limit", 600, **settings) as process:

        def family_at_work():
            family = psutil.Process(process.pid).children()
            with contextlib.suppress(psutil.Error):
                solvers = [child for child in family if child.name() == "cbc"]
                return any(child.cpu_times().user > 0.1 for child in solvers) and family

        family = wait_for(family_at_work)
        assert list(scratch.iterdir())
        process.terminate()
        assert (process.wait(60), process.stderr.read()) == (143, "Interrupted by SIGTERM.\n")
    assert all(map(is_gone, family)) and not list(scratch.iterdir())


SCRIPT = """
import sys
from seqmodels.scratch import ScratchFolder
with ScratchFolder() as folder, folder.running(["sleep", "600"], sys.stderr) as program:
    print(folder.path, flush=True)
    program.wait()
"""


@pytest.mark.parametrize("blow", ["SIGTERM", "SIGKILL"])
def test_a_program_and_its_folder_do_not_outlive_a_script_that_handles_no_signal(blow):
    with started(sys.executable, "-c", SCRIPT, stdout=subprocess.PIPE, text=True) as process:
        folder = Path(process.stdout.readline().strip())
        family = psutil.Process(process.pid).children()
        assert folder.is_dir() and len(family) == 2
        process.send_signal(getattr(signal, blow))
        wait_for(lambda: all(map(is_gone, family)) and not folder.exists(), 20)


def test_an_interrupted_rerun_of_the_papers_leaves_the_earlier_figures(here, monkeypatch):
    def one_table(study, *_):
        if study.name != "framing-1":
            raise KeyboardInterrupt
        return [Entry(study.name, "", "nest", "mean", 2.4, None, 2.44, 1)]

    monkeypatch.setattr("seqmodels.experiments.reproduce.run.rerun", one_table)
    shutil.copy(DATA / "products.csv", "earlier.csv")
    for name in ("earlier.csv", "new.csv"):
        outcome = cli("reproduce", "framing", "--json", "--out", name)
        assert (outcome.status, len(outcome.json["figures"])) == (130, 1)
    assert Path("earlier.csv").read_bytes() == (DATA / "products.csv").read_bytes()
    assert list(pd.read_csv("new.csv")["value"]) == [2.4]
