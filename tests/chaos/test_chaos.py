from tests.chaos.run import HARMS, chaos


def test_no_job_is_lost_or_changed_by_a_short_storm(tmp_path):
    report = chaos(tmp_path, jobs=5, kills=len(HARMS), seed=1)
    assert report.harms.keys() >= set(HARMS)
    assert report.listed == report.accepted >= 5
    assert report.differing == []
