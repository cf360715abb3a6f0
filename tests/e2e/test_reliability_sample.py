"""A sampled reliability report, against the exact one of the same repository."""

import random
import re
import statistics

import pytest

from outage import without
from pool_support import fragments
from support import Repo, make_tar, random_bytes

METRICS = ("chunks", "chunk_bytes", "files", "file_bytes")
SEEDS = range(1, 31)


def figures(report):
    """{(kind, name...): (value, low, high)} of all that has an interval."""
    found = {}
    for kind in ("udf_losses", "use_losses"):
        for row in report["mission"][kind]:
            for metric in METRICS:
                found[kind, row["storage"], row.get("repair"), metric] = tuple(
                    row[metric][key] for key in ("value", "low", "high"))
    for point in report["robustness"]:
        for key in ("versions", "files", "bytes"):
            found[key, point["failed_disks"]] = (point[key], *point[f"{key}_interval"])
    return found


def survey(repo, *flags):
    return figures(repo.json("reliability", "--sections", "robustness,mission", "--threads", 1,
                             *flags))


def new_repo(directory, disks):
    repo = Repo(directory / "repo", [directory / f"disk{i}" for i in range(disks)])
    repo.run("init", "--data-fragments", 1, "--parity", 1,
             *(f"--disk={disk}" for disk in repo.disks))
    return repo


@pytest.fixture(scope="module")
def aged(tmp_path_factory):
    """Mirrors on five disks. Three streams take turns to back up files that are tiny to large, and
    change, so that each leans on the others' containers."""
    repo = new_repo(tmp_path_factory.mktemp("aged"), 5)
    chance, files = random.Random(1), {}
    for stream in "abc":
        repo.run("stream", stream, "--max-severity", "off", "--rewrite", "none")
    for night in range(24):
        for number in chance.sample(range(150), 30):
            files[f"{number}"] = random_bytes(int(2 ** chance.uniform(4, 17)), f"{night}/{number}")
        repo.backup("abc"[night % 3], make_tar(files, mtime=1_700_000_000 + night))
    return repo


def test_intervals_cover_the_exact_figures_as_often_as_they_claim(aged):
    exact = survey(aged, "--exact", "--missions", 100_000, "--seed", 1000)
    samples = [survey(aged, "--sample", 160, "--missions", 500, "--seed", seed) for seed in SEEDS]
    open_keys = [key for key in exact
                 if len({round(sample[key][0], 9) for sample in samples}) > 1]
    for kind in ("udf_losses", "use_losses", "versions", "files", "bytes"):
        keys = [key for key in open_keys if key[0] == kind]
        covered = [sample[key][1] <= exact[key][0] <= sample[key][2]
                   for sample in samples for key in keys]
        assert statistics.mean(covered) >= 0.9, kind
        # Nor are they simply wide: two standard deviations to each side, and what a sample
        # this small may have missed. That is much for `versions`, of which it has only 16.
        widths = [statistics.mean(sample[key][2] - sample[key][1] for sample in samples) /
                  statistics.stdev(sample[key][0] for sample in samples) for key in keys]
        assert statistics.median(widths) < (40 if kind == "versions" else 12), kind


def test_the_interval_covers_the_samples_error_where_the_simulation_has_none(aged):
    """With the same missions, only the sample sets the two reports apart."""
    key = ("use_losses", "actual", None, "files")
    covered = 0
    for seed in SEEDS[:8]:
        flags = ("--missions", 5000, "--seed", seed)
        exact, sample = survey(aged, *flags)[key], survey(aged, "--sample", 64, *flags)[key]
        assert sample[2] - sample[1] > exact[2] - exact[1]
        covered += sample[1] <= exact[0] <= sample[2]
    assert covered >= 6


def test_a_small_repository_is_exact_and_a_sample_repeats(aged):
    flags = ("reliability", "--missions", 200)
    exact = aged.json(*flags)
    assert exact == aged.json(*flags, "--exact") and not exact["sampled"]
    sampled = aged.json(*flags, "--sample", 64)
    assert sampled == aged.json(*flags, "--sample", 64, "--threads", 1)
    assert sampled["robustness"] != aged.json(*flags, "--sample", 64, "--seed", 2)["robustness"]
    assert sampled["sampled"] and sampled["sample"]["points"] == 64
    assert set(exact) < set(sampled) and set(exact["redundancy"]) < set(sampled["redundancy"])
    for key in ("streams", "p_udf", "p_use", "planning"):
        assert sampled[key] == exact[key]
    assert b"takes no --sample" in aged.run(*flags, "--exact", "--sample", 64, code=2).stderr


def test_text_and_page_state_the_error(aged, tmp_path):
    flags = ("reliability", "--missions", 200, "--sample", 64)
    aged.run(*flags, "--html", tmp_path / "report.html")
    for text in (aged.run(*flags).stdout.decode(), (tmp_path / "report.html").read_text()):
        words = " ".join(text.split())
        assert "estimated from 64 places" in words and re.search(r"% \([\d.]+-[\d.]+\)", words)
        assert "are rough" in words


def test_a_tiny_weak_stream_is_not_overlooked(tmp_path):
    repo = new_repo(tmp_path, 3)
    repo.run("stream", "big", "--parity", 2)
    repo.backup("big", make_tar({f"{i}": random_bytes(20_000, i) for i in range(500)}))
    repo.backup("weak", make_tar({"only": random_bytes(2000, "weak")}))
    exact = survey(repo, "--missions", 500)["bytes", 2][0]
    assert 0.999 < exact < 1
    for seed in SEEDS[:5]:
        sample = survey(repo, "--missions", 500, "--sample", 64, "--seed", seed)
        value, low, high = sample["bytes", 2]
        assert low <= exact <= high and 0.3 < (1 - value) / (1 - exact) < 3


@pytest.mark.parametrize("state", ["plain", "copies", "disks missing"])
def test_long_files_and_deltas_lie_within_their_intervals(tmp_path, state):
    repo = new_repo(tmp_path, 4)
    dump = bytearray(random_bytes(9 << 20, "dump"))
    for stream in ("dump", "tar"):
        repo.run("stream", stream, "--max-severity", "off", "--delta", "on")
    for night in range(2):
        dump[night::50_000] = bytes(len(dump[night::50_000]))
        repo.backup("dump", bytes(dump))
        repo.backup("tar", make_tar({"small": random_bytes(900_000, night), "dump": bytes(dump),
                                     "last": random_bytes(5000, night + 2)}))
    if state == "copies":
        repo.run("protect")
    with without(*repo.disks[:2 if state == "disks missing" else 0]):
        exact = survey(repo, "--missions", 500)
        sample = survey(repo, "--missions", 500, "--sample", 256)
    missed = [key for key, (value, _, _) in exact.items()
              if not sample[key][1] * 0.999999 <= value <= sample[key][2] * 1.000001]
    assert len(missed) <= len(exact) // 10, [(key, exact[key], sample[key]) for key in missed]


def test_damage_in_the_sample_has_every_fragment_looked_for(tmp_path):
    repo = new_repo(tmp_path, 2)
    for night in range(80):
        repo.backup("a", random_bytes(100, night))
    flags = ("reliability", "--sections", "streams", "--missions", 100, "--sample", 64)
    report = repo.json(*flags)
    assert report["sample"]["containers_probed"] < report["sample"]["containers"]
    assert report["streams"][0]["survives"] == 1
    with without(repo.disks[0]):
        assert repo.json(*flags)["streams"][0]["survives"] == 0
    for path in sorted(fragments(repo.disks[0]))[::10]:
        path.unlink()
    report = repo.json(*flags)
    assert report["sample"]["containers_probed"] == report["sample"]["containers"]
    assert report["streams"][0]["survives"] == 0
