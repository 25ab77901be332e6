import numpy as np
import pytest

from qplan.core.errors import InputError
from qplan.core.fields.spec import Context, Spec
from qplan.models.fields.profiles import ProfileField

PROFILES = [
    {"type": "piecewise", "times": [0, 2, 4], "factors": [0.5, 2, 1]},
    {"type": "piecewise", "times": [0, 1, 2.5], "factors": [0, 3, 0], "period": 4},
    {"type": "sinusoid", "amplitude": 0.8, "period": 8},
    {"type": "sinusoid", "amplitude": -1, "period": 3},
]
CLEAN = "time,factor\n0h,0.5\n8h,1.25\n17h30m,1\n"


class Fields(Spec):
    profile: ProfileField


def read(data, context=None):
    return Fields.read({"profile": data}, context).profile


@pytest.fixture
def from_file(tmp_path):
    def load(content, **fields):
        (tmp_path / "day.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read({"path": "day.csv", "period": "24h", **fields}, Context("h", tmp_path))

    return load


@pytest.mark.parametrize("data", PROFILES, ids=str)
def test_the_integral_and_its_inverse(data):
    profile, middles = read(data), (np.arange(20_000) + 0.5) / 1000
    assert profile.integral(middles + 5e-4) == pytest.approx(
        np.cumsum(profile.factor(middles)) / 1000, abs=1e-6
    )
    areas = np.linspace(0.01, 40, 333)
    assert profile.integral(profile.inverse(areas)) == pytest.approx(areas, abs=1e-12)
    assert profile.peak == pytest.approx(profile.factor(middles).max(), abs=1e-5)


@pytest.mark.parametrize("data", PROFILES, ids=str)
def test_the_long_run_mean(data):
    profile = read(data)
    times, shares = profile.cycle()
    assert profile.mean == pytest.approx(shares @ profile.factor(times))
    assert profile.mean == pytest.approx(profile.integral(1e9) / 1e9)


def test_jumps_repeat_in_both_directions():
    assert read(PROFILES[1]).jumps(-3, 5).tolist() == [-1.5, 0, 1, 2.5, 4]
    assert read(PROFILES[0]).jumps(0, 100).tolist() == [2, 4]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        "Load on a weekday\n\nTime;Factor\n00:00;0,5\n08:00;1,25\n17:30;1\n;\n",
        "factor\ttime\n100%\t17.5\n50%\t0\n125%\t8\n",
        "0:00:00,0.5\n8:00:00,1.25\n17:30:00,1\n",
    ],
)
def test_a_file_as_people_save_it(from_file, content):
    profile = from_file(content)
    assert (profile.times.tolist(), profile.factors.tolist()) == ([0, 8, 17.5], [0.5, 1.25, 1])


@pytest.mark.parametrize(
    ("content", "fields", "words"),
    [
        ("time,factor\n00:00,1\n08:30,2\n", {"period": "12h"}, "hours:minutes or minutes:seconds"),
        ("time,factor\n0,1\n8,-2\n", {}, "day.csv:3"),
        ("time,factor\n1,1\n8,2\n", {}, "first time must be 0"),
        ("time,factor\n0,1\n0,2\n", {}, "not later"),
        ("time,factor\n0,0\n8,0\n", {}, "nothing ever arrives"),
        ("time,factor\n0,1\n24,2\n", {}, "later than the last"),
        ("time,load,cost\n0,1,1\n", {}, "no column 'factor'"),
    ],
)
def test_a_file_that_is_refused(from_file, content, fields, words):
    with pytest.raises(InputError, match=words):
        from_file(content, **fields)
