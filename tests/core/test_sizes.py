import pytest

import seqmodels as sm
from seqmodels import machine
from seqmodels.problem import sizes

MB = 10**6


def test_a_need_past_the_memory_is_refused_with_the_fix():
    sizes.check_memory("a little", 1000, "unused")
    with pytest.raises(sm.InputError, match=r"^a lot needs about 1,000,000.0 GB .*; use less$"):
        sizes.check_memory("a lot", 1e15, "use less")


@pytest.mark.parametrize(
    ("line", "folder", "names"),
    [
        ("0::/pod/job", "pod", ("memory.max", "memory.current", "inactive_file")),
        (
            "4:memory:/pod/job",
            "memory/pod",
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
        ),
    ],
)
def test_a_container_limit_counts_without_idle_cache(tmp_path, monkeypatch, line, folder, names):
    limit, used, cache = names
    (tmp_path / "own").write_text(f"1:cpu:/\n{line}\n")
    (tmp_path / folder / "job").mkdir(parents=True)
    (tmp_path / folder / "job" / limit).write_text("max\n")
    (tmp_path / folder / limit).write_text(f"{100 * MB}\n")
    (tmp_path / folder / used).write_text(f"{70 * MB}\n")
    (tmp_path / folder / "memory.stat").write_text(f"anon 5\n{cache} {20 * MB}\n")
    monkeypatch.setattr(machine, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_CGROUP_ROOT", tmp_path)
    assert machine.available_memory() == 50 * MB
