import numpy as np
import pandas as pd
import pytest
from hypothesis import given, reject
from hypothesis import strategies as st

from ivp.arbitrage.check import fails_chord_test
from ivp.config import load_config
from ivp.errors import Finding
from ivp.model.names import tenor_years
from ivp.scenarios.plan import grid_on
from ivp.surface.models import fit_ivp
from ivp.surface.quotes import Quotes
from ivp.today.nodes import pairs_on_cycles
from ivp.today.quotes import DayQuotes, quotes_by_day
from ivp.today.surface import mark_surfaces, marked_vols
from tests.market.desk import TODAY, calibrated_files, chain, fx_vols, two_sided

DAY = np.datetime64(TODAY)
SHARED = grid_on(DAY, load_config())


def surfaces(*settings, as_of=DAY, **tables):
    config = load_config(None, settings)
    calibrations = calibrated_files(*settings, **tables).calibrations
    quotes = {name: quotes_by_day(one)[DAY] for name, one in calibrations.items()}
    return mark_surfaces(quotes, grid_on(as_of, config), config.grid.extend)


def atm(surface, tenor):
    return surface.vol[surface.grid.tenors.index(tenor), surface.grid.atm]


def day_quotes(years, k, vol, noise):
    years, k, vol, noise = (np.array(part, float).ravel() for part in np.broadcast_arrays(years, k, vol, noise))
    unquoted = np.full(len(k), np.nan)
    quotes = Quotes(years, np.exp(k), np.ones(len(k)), vol, np.hypot(noise, 0.01 * vol), unquoted, unquoted)
    return DayQuotes.of_table(quotes, noise, fit_ivp(quotes)), fit_ivp(quotes)


def passes(surface):
    grid = surface.grid
    k = grid.scores * surface.vol * np.sqrt(grid.years)[:, None]
    return not fails_chord_test(grid.years, k[None], surface.vol[None])[0]


def index_smile(z):
    """Of k/√T: a skew with a shoulder, which no IVP smile has."""
    return 0.2 - 0.1 * z + 0.05 * z * z + 0.006 * np.sin(7 * z)


def test_listed_expiries_and_quoted_wings_join_the_shared_grid():
    surface = surfaces(options=two_sided(chain((14, 37, 1000), strikes=np.arange(70.0, 112.0))))["ACME"]
    assert set(surface.grid.tenors) - set(SHARED.tenors) == {"37D", "1000D"}
    assert surface.grid.years.tolist() == [tenor_years(tenor) for tenor in surface.grid.tenors]
    assert set(SHARED.pillars) | {"1P"} <= set(surface.grid.pillars)
    assert not surface.quoted[surface.grid.tenors.index("1W")].any()
    assert surface.quoted[surface.grid.tenors.index("1000D")].tolist() == [
        pillar in ("25P", "ATM") for pillar in surface.grid.pillars
    ]


def test_quotes_on_the_shared_grid_add_no_node():
    smile = {"ATM": 8.0, "25RR": 0.5, "25BF": 0.2, "10RR": 0.9, "10BF": 0.7}
    surface = surfaces(vols=pd.concat(fx_vols("EURUSD", tenor, smile) for tenor in ("1M", "1Y")))["EURUSD"]
    assert (surface.grid.tenors, surface.grid.pillars) == (SHARED.tenors, SHARED.pillars)


def test_a_quoted_tenor_keeps_its_vol_at_its_nominal_length_and_at_its_real_expiry():
    vols = {"1W": 6.0, "3W": 6.5, "1M": 9.0, "2M": 8.0, "10Y": 8.575}
    surface = surfaces(vols=pd.concat(fx_vols("EURUSD", tenor, {"ATM": vol}) for tenor, vol in vols.items()))["EURUSD"]
    assert {tenor: 100 * atm(surface, tenor) for tenor in vols} == pytest.approx(vols, abs=1e-3)
    assert atm(surface, "30D") == pytest.approx(0.09, abs=1e-5)


def test_only_pairs_on_a_cycle_share_their_tenors():
    tenors = {"EURUSD": "5Y", "GBPUSD": "1Y", "EURGBP": "9M", "USDJPY": "3Y"}
    found = surfaces(vols=pd.concat(fx_vols(pair, tenor, {"ATM": 8.0}) for pair, tenor in tenors.items()))
    added = {pair: set(surface.grid.tenors) - set(SHARED.tenors) for pair, surface in found.items()}
    assert added == {"EURUSD": {"9M", "5Y"}, "GBPUSD": {"9M", "5Y"}, "EURGBP": {"9M", "5Y"}, "USDJPY": {"3Y"}}


def test_a_cycle_may_be_longer_than_a_triangle():
    square = {"EURUSD", "EURCHF", "CHFJPY", "USDJPY"}
    assert pairs_on_cycles([*square, "AUDUSD", "AUDNZD", "SPX"]) == square


def test_a_morning_expiry_keeps_its_price_and_has_its_own_node_only_beside_an_evening_one():
    morning = two_sided(chain((30, 58), settlement="AM", root="AM"))
    evening = two_sided(chain((58,), settlement="PM", root="PM"))
    surface = surfaces(options=pd.concat([morning, evening]))["ACME"]
    assert set(surface.grid.tenors) - set(SHARED.tenors) == {"30D", "57.73D", "58D"}
    assert atm(surface, "30D") == pytest.approx(atm(surface, "58D"), rel=1e-3)


def test_a_market_carried_to_a_friday_has_no_tenor_before_overnight():
    vols = pd.concat(fx_vols("EURUSD", tenor, {"ATM": 8.0}) for tenor in ("ON", "1M"))
    surface = surfaces(as_of=np.datetime64("2024-01-05"), vols=vols)["EURUSD"]
    assert surface.grid.tenors == SHARED.tenors
    assert passes(surface)


def test_a_users_grid_is_kept_and_the_quotes_beyond_it_are_named():
    options = two_sided(chain((14, 91, 1000)))
    surface = surfaces("grid.tenors=1M,3M,1Y", "grid.pillars=25P,ATM,25C", options=options)["ACME"]
    assert (surface.grid.tenors, surface.grid.pillars) == (("1M", "3M", "1Y"), ("25P", "ATM", "25C"))
    for note, named in zip(surface.notes, ("14D lie before", "1000D lie beyond", "25P to 25C"), strict=True):
        assert named in note


@pytest.mark.parametrize(
    ("settings", "extend"),
    [((), True), (("grid.tenors=1M,1Y",), False), (("grid.pillars=10P,ATM,10C", "grid.extend=true"), True)],
)
def test_whether_a_grid_is_the_users_survives_being_stored(settings, extend):
    assert load_config(base=load_config(None, settings).model_dump(mode="json")).grid.extend is extend


def test_tight_quotes_are_met_where_ivp_misses_them():
    years = np.full(61, 0.1)
    z = np.linspace(-0.7, 0.4, 61)
    k = z * np.sqrt(years)
    quotes, model = day_quotes(years, k, index_smile(z), 0.004 * index_smile(z))
    marked = marked_vols("", quotes, SHARED, True, years, k)[0]
    assert np.abs(model.vols(years, k) / index_smile(z) - 1).max() > 0.01
    assert marked == pytest.approx(index_smile(z), rel=0.005)


def test_a_large_event_keeps_its_variance_though_little_is_added_after_it():
    years = np.repeat([3, 10, 17, 45], 9) / 365
    deviation = np.sqrt(0.2**2 + 0.3**2 * years)
    k = np.tile(np.linspace(-2, 2, 9), 4) * deviation
    vol = deviation / np.sqrt(years)
    quotes, _ = day_quotes(years, k, vol, 0.005 * vol)
    assert marked_vols("", quotes, SHARED, True, years, k)[0] == pytest.approx(vol, rel=1e-3)


def test_noise_is_not_followed_though_the_quotes_understate_it():
    random = np.random.default_rng(3)
    years = np.full(15, 0.1)
    k = np.linspace(-0.1, 0.1, 15)
    moves = []
    for _ in range(20):
        quotes, model = day_quotes(years, k, 0.2 * (1 + 0.05 * random.standard_normal(15)), 0.002)
        moves.append(marked_vols("", quotes, SHARED, True, years, k)[0] / model.vols(years, k) - 1)
    assert np.sqrt(np.mean(np.square(moves))) < 0.05 / 3


@given(
    seed=st.integers(0, 10_000),
    level=st.sampled_from([0.005, 0.2, 2.0]),
    wildness=st.sampled_from([0.0, 0.03, 0.3]),
    days=st.lists(st.integers(2, 2000), min_size=1, max_size=5, unique=True),
    strikes=st.integers(1, 25),
)
def test_any_quotes_give_a_surface_that_the_repair_leaves_alone(seed, level, wildness, days, strikes):
    random = np.random.default_rng(seed)
    years = np.array(days)[:, None] / 365
    score = random.uniform(-6, 6, (len(days), strikes))
    vol = level * np.sqrt(1 + 0.08 * score**2) * np.exp(wildness * random.standard_normal(score.shape))
    k = score * np.minimum(level * np.sqrt(years), 1.0)
    try:
        quotes, _ = day_quotes(years, k, vol, 0.002 * vol)
    except Finding:
        reject()
    surface = mark_surfaces({"ANY": quotes}, SHARED, True)["ANY"]
    assert passes(surface)
    assert np.array_equal(surface.grid.in_strike_order(surface.vol), surface.vol)
