"""Cores and memory are counted within CPU affinity and control groups of either version."""

import os

import pytest

import seqmodels as sm
from seqmodels import machine
from seqmodels.experiments.execution import environment
from seqmodels.search import Search
from tests.support.cases import DATA


@pytest.fixture
def container(tmp_path, monkeypatch):
    """Puts this process on a machine of 64 cores, with these files under /sys/fs/cgroup."""

    def enter(groups, files, affinity=64):
        for name, text in {"own": groups, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        monkeypatch.setattr(machine, "_OWN_CGROUPS", tmp_path / "own")
        monkeypatch.setattr(machine, "_CGROUP_ROOT", tmp_path)
        monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(affinity), raising=False)
        monkeypatch.setattr(os, "cpu_count", lambda: 64)
        monkeypatch.setattr(machine.psutil, "cpu_count", lambda logical: 32)
        machine._cpu_quotas.cache_clear()

    yield enter
    machine._cpu_quotas.cache_clear()


def v1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": 100000}


@pytest.mark.parametrize(
    ("groups", "files", "affinity", "cores"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 3, 3),
        ("0::/", {"cpu.max": "250000 100000"}, 64, 3),
        ("0::/", {"cpu.max": "10000 100000"}, 64, 1),
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "400000 100000"}, 64, 4),
        ("3:cpuset:/\n2:cpu,cpuacct:/job", v1("cpu,cpuacct/job", 500000), 64, 5),
        ("2:cpu:/docker/mounted-as-the-root", v1("cpu", 200000), 64, 2),
        ("2:cpu:/\n0::/", v1("cpu", -1), 6, 6),
    ],
)
def test_searches_and_comparisons_count_the_same_cores(container, groups, files, affinity, cores):
    container(groups, files, affinity)
    assert Search(sm.load(DATA / "impatient.json").market).threads == cores
    assert environment.describe.__wrapped__()["cores"] == cores


def test_hyperthreads_count_only_when_asked(container):
    container("", {})
    assert (machine.cores(), machine.cores(physical=True)) == (64, 32)


@pytest.mark.parametrize(
    ("groups", "folder", "limit", "use", "cache"),
    [
        ("0::/job", "job", "max", "current", "inactive_file"),
        ("4:memory:/job", "memory/job", "limit_in_bytes", "usage_in_bytes", "total_inactive_file"),
    ],
)
def test_memory_is_that_of_the_control_group(container, groups, folder, limit, use, cache):
    files = {limit: 9000, use: 5000, "stat": f"{cache} 1000"}
    container(groups, {f"{folder}/memory.{name}": text for name, text in files.items()})
    assert (machine.total_memory(), machine.available_memory()) == (9000, 5000)
