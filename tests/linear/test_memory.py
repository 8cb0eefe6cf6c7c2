"""The limits on memory, as each kind of system states them."""

import ctypes
import pickle
from types import SimpleNamespace

import pytest

from fdrs_model.linear import memory

V1, V2 = "memory.limit_in_bytes", "memory.max"
NO_LIMIT = "9223372036854771712"
GROUPS = {  # the process's groups, the mount's root and kind, and the files below it
    "version 2": ("0::/", "/", "cgroup2", {V2: "1000"}),
    "nested": ("0::/a/b", "/", "cgroup2", {f"a/{V2}": "1000", f"a/b/{V2}": "max", f"c/{V2}": "5"}),
    "version 1": ("5:cpu:/c\n4:memory:/a\n0::/", "/", "cgroup", {V1: NO_LIMIT, f"a/{V1}": "1000"}),
    "joined controllers": ("4:cpu,memory:/a/b", "/", "cgroup", {f"a/{V1}": "1000"}),
    "container": ("4:memory:/docker/1/a", "/docker/1", "cgroup", {V1: "2000", f"a/{V1}": "1000"}),
    "outside the mount": ("4:memory:/", "/docker/1", "cgroup", {V1: "1000"}),
}


@pytest.mark.parametrize("name", GROUPS)
def test_the_least_limit_of_a_control_group_and_those_above_it_counts(name, monkeypatch, tmp_path):
    groups, root, kind, files = GROUPS[name]
    mounts = f"1 0 8:1 / / rw - ext4 /dev/a rw\n2 1 0:2 {root} {tmp_path} rw shared:4 - {kind} x rw"
    for path, text in (files | {"cgroup": groups, "mountinfo": mounts}).items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(text + "\n")
    monkeypatch.setattr(memory, "PROCESS", tmp_path)
    assert memory._machine_limit.__wrapped__() == 1000


def test_a_system_with_no_control_groups_has_its_physical_memory(monkeypatch, tmp_path):
    monkeypatch.setattr(memory, "PROCESS", tmp_path)
    assert memory._machine_limit.__wrapped__() == memory._physical_memory() > 1e8


def test_windows_is_asked_for_its_memory(monkeypatch):
    def fill_in(status):
        assert status[0] == ctypes.sizeof(status)
        status[1], status[5] = 3 << 30, 1 << 47
        return 1

    library = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill_in))
    monkeypatch.setattr(ctypes, "windll", library, raising=False)
    monkeypatch.setattr(memory, "sys", SimpleNamespace(platform="win32"))
    assert memory._physical_memory() == 3 << 30


@pytest.mark.parametrize("name", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_a_limit_that_the_process_sets_later_counts(name, monkeypatch):
    resource = pytest.importorskip("resource")
    assert memory.memory_limit() > 1e6
    limits = {getattr(resource, name): (10**6, -1)}
    monkeypatch.setattr(resource, "getrlimit", lambda kind: limits.get(kind, (-1, -1)))
    assert memory.memory_limit() == 1e6


def test_the_error_says_how_much_is_needed_even_from_another_process():
    memory.require(1000, "A few numbers")
    with pytest.raises(MemoryError, match="The factor needs about 5,000,000.0 GB") as caught:
        memory.require(5e15, "The factor")
    assert pickle.loads(pickle.dumps(caught.value)).needed == 5e15
