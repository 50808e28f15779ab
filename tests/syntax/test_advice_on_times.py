import pytest
from reference import refusal

LIFE = 'life x aged 40 on table("AT-49 M")\ninterest 0\n'


@pytest.mark.parametrize(
    ("flow", "advice"),
    [
        ("benefit 1 on death of x paid daily in arrears for 1 year certain", "`every 1 day`"),
        ("benefit 1 weekly in advance while x is alive", "`every 7 days`"),
        ("benefit (if t < 6 months then 0 else 1) on death of x paid immediately", "a number of years"),
    ],
)
def test_a_natural_way_to_write_a_time_gets_the_right_advice(flow, advice):
    assert advice in refusal(LIFE + flow)
