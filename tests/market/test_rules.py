from ivp.config import load_config
from ivp.market.rules import CalibrationRules


def rules(*settings):
    return CalibrationRules.of("EURUSD", load_config(overrides=settings))


def test_settings_that_calibration_does_not_use_leave_its_rules_alone():
    assert rules("fx.pairs.USDJPY.atm=forward", "margin.confidence=0.9", "quality.gate=false") == rules()


def test_a_pairs_own_settings_count_either_way_round():
    assert rules("fx.pairs.EURUSD.atm=forward") != rules()
    assert rules("fx.pairs.USDEUR.atm=forward") != rules()
