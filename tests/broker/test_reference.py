from docs import topics


def test_the_topic_reference_is_current():
    assert topics.PAGE.read_text(encoding="utf-8") == topics.page(), "run `python docs/topics.py`"
