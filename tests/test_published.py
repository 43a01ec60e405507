import pytest
from published import PROBLEMS, answers

from rulecurve.prose import quoted


@pytest.mark.parametrize("name", PROBLEMS)
def test_our_answer_rounds_to_the_published_one(name):
    for _, published, ours in answers(name):
        quoted(published, ours)
