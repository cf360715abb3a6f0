"""What `harrow reliability` works out without a repository, against the papers' values."""

import json
import math

import pytest

from support import harrow


def report(*flags):
    return json.loads(harrow("reliability", "--json", *flags).stdout)


def plan(code, *flags):
    return report("--code", code, "--disk-failure", 0.001, *flags)["planning"]


def code_of(entry):
    return entry["data"], entry["parity"]


def test_raid6_for_ten_years_gives_the_published_chances_with_narrow_intervals():
    result = report("--raid", "14+2", "--years", 10)
    for key, published, tolerance in (("p_udf", 1.36e-6, 0.10), ("p_use", 3.25e-4, 0.05)):
        low, high = result[f"{key}_interval"]
        assert published * (1 - tolerance) < low < result[key] < high < published * (1 + tolerance)
    assert "independently" in result["assumptions"][0]


def test_each_time_of_the_disk_model_can_be_set():
    def chances(*flags):
        result = report("--raid", "4+1", "--missions", 2000, *flags)
        return result["p_udf"], result["p_use"]

    udf, use = chances()
    assert chances("--time-to-repair", 227)[0] == pytest.approx(10 * udf, rel=0.1)
    assert chances("--time-to-failure", "3020160,1.13")[0] < udf / 50
    assert chances("--time-to-scrub", 18.6)[1] == pytest.approx(use / 10, rel=0.15)
    assert chances("--time-to-sector-error", "123250,1")[1] == pytest.approx(use / 10, rel=0.15)


def test_an_event_that_plain_sampling_never_met_still_has_an_upper_bound():
    result = report("--raid", "6+3", "--sampling", "plain", "--missions", 1000)
    assert (result["p_udf"], result["p_udf_interval"]) == (0, [0, 0.003])


def test_loss_of_a_code_is_exact():
    planning = plan("4+2")
    assert planning["code"]["loss"] == pytest.approx(1.99550e-8, rel=1e-5)
    assert code_of(planning["one_more_parity"]) == (24, 3)


@pytest.mark.parametrize("width, cheapest", [(12, (8, 4)), (9, (5, 4))])
def test_cheapest_code_keeps_a_spread_version_as_safe(width, cheapest):
    planning = plan("2+2", "--spread", 1000, "--width", width)
    assert code_of(planning["cheapest"]) == cheapest
    assert planning["cheapest"]["break_even_ratio"] == pytest.approx(2 / 4 * width / cheapest[0])
    assert [code["safe"] for code in planning["candidates"]] == [False] * 4 + [True] * 2
    assert code_of(planning["same_data"]) == (2, 2 + math.ceil(math.log(1000 * 1.5, 1000)))


def test_the_estimated_code_for_nine_disks_pays_from_the_published_ratio():
    estimated = plan("2+2", "--spread", 1000, "--width", 9)["candidates"][-1]
    assert (code_of(estimated), estimated["break_even_ratio"]) == ((4, 5), 1.125)


def test_raid6_groups_are_as_safe_as_one_raid5_up_to_a_spread():
    cheapest = plan("8+1", "--spread", 428, "--width", 9)["cheapest"]
    assert (code_of(cheapest), round(cheapest["safe_spread"], 1)) == ((7, 2), 428.5)
    assert code_of(plan("8+1", "--spread", 429, "--width", 9)["cheapest"]) == (6, 3)


def test_planning_says_when_no_code_is_safe_enough():
    assert plan("2+2", "--width", 3)["cheapest"] is None
    assert "No code on 3 disks" in harrow("reliability", "--code", "2+2", "--width", 3).out


@pytest.mark.parametrize("flag, value", [
    ("--raid", "0+2"), ("--raid", "14"), ("--raid", "14+-1"), ("--raid", "14+2+1"),
    ("--raid", "200+56"), ("--years", "0"), ("--years", "nan"), ("--seed", "-1"),
    ("--time-to-repair", "0"), ("--time-to-scrub", "nan"), ("--time-to-failure", "1000,"),
    ("--time-to-sector-error", "5,0"), ("--time-to-failure", "1"), ("--missions", "3"),
    ("--threads", "0"), ("--disk-size", "0"), ("--disk-failure", "1.5"), ("--spread", "0"),
    ("--sections", "weather"), ("--sections", ""),
])
def test_nonsense_is_refused_by_name(flag, value):
    raid = [] if flag == "--raid" else ["--raid", "4+1"]
    assert flag in harrow("reliability", *raid, f"{flag}={value}", code=2).err


def test_failing_a_disk_needs_a_repository():
    assert "-r REPO" in harrow("reliability", "--fail-disk", "/mnt/disk1", code=2).err
