import random

from jumpchain.schemas.requests import KINDS, parse_request
from tests.chaos.run import HARMS, chaos, mixed_jobs


def test_a_storm_of_twenty_jobs_has_every_kind():
    assert {parse_request(body).kind for body in mixed_jobs(20, random.Random(1))} == set(KINDS)


def test_no_job_is_lost_or_changed_by_a_short_storm(tmp_path):
    report = chaos(tmp_path, jobs=5, kills=len(HARMS), seed=1)
    assert report.harms.keys() >= set(HARMS)
    assert report.listed == report.accepted >= 5
    assert report.differing == []
