import math

import pytest

from dyncal_pymc import threads
from dyncal_pymc.threads import cpu_quota

GROUPS = "sys/fs/cgroup"


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, math.inf),
        ({f"{GROUPS}/cpu.max": "max 100000\n"}, math.inf),
        ({f"{GROUPS}/cpu.max": "150000 100000\n"}, 1.5),
        ({f"{GROUPS}/cpu/cpu.cfs_quota_us": "-1\n", f"{GROUPS}/cpu/cpu.cfs_period_us": "100000\n"}, math.inf),
        ({f"{GROUPS}/cpu/cpu.cfs_quota_us": "50000\n", f"{GROUPS}/cpu/cpu.cfs_period_us": "100000\n"}, 0.5),
        (
            {
                "proc/self/cgroup": "0::/jobs/7\n",
                f"{GROUPS}/jobs/cpu.max": "300000 100000\n",
                f"{GROUPS}/jobs/7/cpu.max": "800000 100000\n",
                f"{GROUPS}/jobs/8/cpu.max": "100000 100000\n",
            },
            3,
        ),
    ],
)
def test_the_quota_is_the_least_of_this_processs_control_groups(tmp_path, files, expected):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cpu_quota(tmp_path) == expected


@pytest.mark.parametrize(("quota", "expected"), [(0.5, 1), (2.5, 3), (math.inf, 64)])
def test_no_more_threads_are_used_than_the_quota_keeps_busy(monkeypatch, quota, expected):
    monkeypatch.delenv("DYNCAL_THREADS", raising=False)
    monkeypatch.setattr("os.sched_getaffinity", lambda process: range(64), raising=False)
    monkeypatch.setattr(threads, "cpu_quota", lambda: quota)
    assert threads.thread_count() == expected
