

def test_a_reform_that_is_cut_short_asks_only_for_more_periods():
    with pytest.warns(rtm.AccuracyWarning, match=r"not died out\. Give more periods\.$"):
        rtm.reform(rtm.models.RbcIrreversible(), shocks={"A": 1.02}, periods=8)
