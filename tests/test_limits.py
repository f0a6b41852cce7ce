"""Containers and SLURM grant less than the machine has."""

import os

import pytest

from dengue_jax import limits

GB = 2**30
GROUPS = {
    "version 2, limited above": {
        "proc/self/cgroup": "0::/job/step",
        "sys/fs/cgroup/job/step/cpu.max": "max 100000",
        "sys/fs/cgroup/job/step/memory.max": "max",
        "sys/fs/cgroup/job/step/memory.current": 5,
        "sys/fs/cgroup/job/cpu.max": "250000 100000",
        "sys/fs/cgroup/job/memory.max": GB,
        "sys/fs/cgroup/job/memory.current": GB // 2,
        "sys/fs/cgroup/job/memory.stat": f"anon 7\ninactive_file {GB // 4}",
    },
    "version 1, in a container": {
        "proc/self/cgroup": "4:cpu,cpuacct:/docker/a1\n3:memory:/docker/a1",
        "sys/fs/cgroup/cpu/cpu.cfs_quota_us": 300000,
        "sys/fs/cgroup/cpu/cpu.cfs_period_us": 100000,
        "sys/fs/cgroup/memory/memory.limit_in_bytes": GB,
        "sys/fs/cgroup/memory/memory.usage_in_bytes": GB // 4,
    },
}


@pytest.fixture(autouse=True)
def large_machine(monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "_ROOT", tmp_path)
    monkeypatch.setattr(limits, "cores", limits.cores.__wrapped__)
    monkeypatch.setattr(limits, "visible_cores", lambda: 128)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)


@pytest.mark.parametrize("files", GROUPS.values(), ids=GROUPS)
def test_a_control_group_limits_cores_and_memory(files, tmp_path):
    assert limits.cores() == 128
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert (limits.cores(), limits.free_memory()) == (3, 3 * GB // 4)


@pytest.mark.parametrize("memory", [{"SLURM_MEM_PER_NODE": "2048"}, {"SLURM_MEM_PER_CPU": "512"}])
def test_slurm_limits_cores_and_memory(monkeypatch, memory):
    for name, value in {"SLURM_CPUS_PER_TASK": "4", **memory}.items():
        monkeypatch.setenv(name, value)
    assert limits.cores() == 4 and limits.free_memory() < 2 * GB
