"""Every setting and its default. docs/configuration.md says what each one does."""

import datetime as dt
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from ivp.errors import InputError
from ivp.market.names import pillar_score, tenor_name, tenor_years, underlying_name


def _listed(value: Any) -> Any:
    """Let `a,b` stand for a list, as it is typed on a command line."""
    return [part.strip(" '\"") for part in value.strip("[]").split(",")] if isinstance(value, str) else value


def _tenors(tenors: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(sorted(set(tenors), key=tenor_years))


def _pillars(pillars: tuple[str, ...]) -> tuple[str, ...]:
    ordered = tuple(sorted({pillar.strip().upper() for pillar in pillars}, key=pillar_score))
    if "ATM" not in ordered[1:-1]:
        raise ValueError("the pillars need ATM, at least one put and at least one call")
    return ordered


def _time_zone(name: str) -> str:
    try:
        return ZoneInfo(name).key
    except (LookupError, ValueError, OSError):
        raise ValueError("not a time zone such as Europe/London or UTC") from None


Listed = BeforeValidator(_listed)
Name = Annotated[str, BeforeValidator(str), AfterValidator(underlying_name)]
Tenor = Annotated[str, AfterValidator(tenor_name)]
Share = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(gt=0)]
Count = Annotated[int, Field(ge=1)]
Bump = Literal[
    "proportional", "absolute", "mean-reverting", "mean-reverting-sqrt", "mean-reverting-normal",
    "mean-reverting-bounded",
]  # fmt: skip


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class RunSettings(Section):
    underlyings: Annotated[tuple[Name, ...], Listed] = ()
    workers: Annotated[int, Field(ge=0)] = 0
    batch_size: Count = 4
    dask_address: str | None = None
    lock_seconds: Annotated[float, Field(ge=0)] = 20.0


class InputSettings(Section):
    date: dt.date | None = None
    underlying: Name | None = None
    columns: dict[str, str] = {}
    date_order: Literal["day-first", "month-first"] | None = None
    decimal: Literal[".", ","] | None = None
    units: Literal["percent", "decimal"] | None = None
    encoding: str | None = None
    max_file_mb: Positive = 2048
    max_unpacked_mb: Positive = 4096
    max_rows: Count = 20_000_000


class ScheduleSettings(Section):
    timezone: Annotated[str, AfterValidator(_time_zone)] = "Europe/London"
    daily_cron: str = "0 19 * * 1-5"
    audit_cron: str = "0 6 * * 6"
    expected_files: Annotated[tuple[str, ...], Listed] = ()
    wait_minutes: Annotated[float, Field(ge=0)] = 0.0


class Convention(Section):
    """How FX vols are quoted. What is left unset follows the next wider setting, and then the market."""

    delta: Literal["spot", "forward"] | None = None
    premium_adjusted: bool | None = None
    atm: Literal["delta-neutral", "forward"] | None = None
    butterfly: Literal["smile", "market"] | None = None


class PairSettings(Convention):
    tenors: dict[Tenor, Convention] = {}
    pip: Positive | None = None
    spot_lag: Annotated[int, Field(ge=0, le=5)] | None = None
    premium: Literal["domestic-pips", "foreign-pips", "percent-domestic", "percent-foreign"] | None = None


class FxSettings(Convention):
    base_currency: Name = "USD"
    pairs: dict[Name, PairSettings] = {}


class UnderlyingSettings(Section):
    currency: Name | None = None
    calendar: Name | None = None
    proxy: Name | None = None


class QualitySettings(Section):
    min_expiry_days: Annotated[int, Field(ge=0)] = 2
    stale_days: Count = 5
    outlier_ratio: Annotated[float, Field(gt=1)] = 3.0
    gate: bool = True
    max_set_aside: Share = 0.5
    max_fit_error: Positive = 0.15
    max_spot_move: Positive = 0.4
    max_missing: Share = 0.5


class CalibrationSettings(Section):
    arbitrage_free: bool = True
    prior_weight: Positive = 1.0


class GridSettings(Section):
    tenors: Annotated[tuple[Tenor, ...], Listed, AfterValidator(_tenors), Field(min_length=1)] = (
        "ON", "1W", "2W", "1M", "2M", "3M", "6M", "1Y", "18M", "2Y",
    )  # fmt: skip
    pillars: Annotated[tuple[str, ...], Listed, AfterValidator(_pillars)] = (
        "5P", "10P", "25P", "ATM", "25C", "10C", "5C",
    )  # fmt: skip


class StressPeriod(Section):
    start: dt.date
    end: dt.date


class FactorSettings(Section):
    """What one kind of risk factor has instead of the settings of the same names in `scenarios`."""

    kappa_theta: Positive | None = None
    kappa_w: Positive | None = None
    window_days: Annotated[int, Field(ge=10)] | None = None


class ScenarioSettings(Section):
    horizon_days: Annotated[int, Field(ge=1, le=250)] = 5
    lookback_days: Annotated[int, Field(ge=1, le=25_000)] = 1250
    min_lookback_days: Count = 250
    max_carry_days: Annotated[int, Field(ge=0, le=250)] = 10
    kinds: Annotated[tuple[Literal["historical", "filtered", "stress"], ...], Listed] = ("historical", "filtered")
    bump: Bump = "mean-reverting"
    spot_bump: Literal["proportional", "absolute", "mean-reverting", "mean-reverting-sqrt", "mean-reverting-normal"] = (
        "proportional"
    )
    rate_bump: Literal["absolute", "mean-reverting-normal", "mean-reverting-bounded"] = "absolute"
    kappa_theta: Positive = 1.0
    kappa_w: Positive = 1.0
    window_days: Annotated[int, Field(ge=10)] | None = None
    vols: FactorSettings = Field(default_factory=FactorSettings)
    spots: FactorSettings = Field(default_factory=FactorSettings)
    rates: FactorSettings = Field(default_factory=FactorSettings)
    factors: Literal["nodes", "parameters"] = "nodes"
    sticky: Literal["delta", "moneyness", "strike"] = "delta"
    ewma_decay: Annotated[float, Field(gt=0, lt=1)] = 0.97
    stress_periods: dict[str, StressPeriod] = {}
    stress_days: Count = 250

    def of(self, key: str) -> "ScenarioSettings":
        """The settings for a history's vol, spot, carry or rate, with `bump` as that factor's."""
        own, bump = {"vol": (self.vols, self.bump), "spot": (self.spots, self.spot_bump)}.get(
            key, (self.rates, self.rate_bump)
        )
        return self.model_copy(update=own.model_dump(exclude_none=True) | {"bump": bump})

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if "historical" not in self.kinds:
            raise ValueError("scenarios.kinds must include 'historical'")
        if self.factors == "parameters" and self.sticky != "delta":
            raise ValueError("bumps of parameters move the smile with the forward, so they need sticky = 'delta'")
        return self


class RepairSettings(Section):
    objective: Literal["vol", "price", "refit", "bid-ask"] = "vol"
    correlation: Literal["atm", "all-pillars"] = "atm"


class LiquiditySettings(Section):
    alpha: Share = 0.02
    psi: Share = 0.01
    eta_alpha: Annotated[float, Field(ge=0)] = 0.01
    eta_psi: Annotated[float, Field(ge=0)] = 0.005
    size_unit: Positive = 1e8


class MarginSettings(Section):
    profile: Literal["default", "plain", "emir-otc", "emir-listed"] = "default"
    confidence: Annotated[float, Field(ge=0.5, lt=1)] = 0.99
    measure: Literal["var", "es"] = "var"
    anti_procyclicality: Literal["buffer", "stress", "floor"] = "buffer"
    currency: Name | None = None
    responsible_decay: Annotated[float, Field(gt=0, lt=1)] = 0.999


class IntradaySettings(Section):
    method: Literal["particles", "gaussian"] = "particles"
    particles: Annotated[int, Field(ge=10, le=100_000)] = 1000
    half_life_minutes: Positive = 240.0
    seed: Annotated[int, Field(ge=0)] = 0


class Config(Section):
    run: RunSettings = Field(default_factory=RunSettings)
    input: InputSettings = Field(default_factory=InputSettings)
    schedule: ScheduleSettings = Field(default_factory=ScheduleSettings)
    fx: FxSettings = Field(default_factory=FxSettings)
    underlyings: dict[Name, UnderlyingSettings] = {}
    quality: QualitySettings = Field(default_factory=QualitySettings)
    calibration: CalibrationSettings = Field(default_factory=CalibrationSettings)
    grid: GridSettings = Field(default_factory=GridSettings)
    scenarios: ScenarioSettings = Field(default_factory=ScenarioSettings)
    repair: RepairSettings = Field(default_factory=RepairSettings)
    liquidity: LiquiditySettings = Field(default_factory=LiquiditySettings)
    margin: MarginSettings = Field(default_factory=MarginSettings)
    intraday: IntradaySettings = Field(default_factory=IntradaySettings)

    def underlying(self, name: str) -> UnderlyingSettings:
        return self.underlyings.get(name) or UnderlyingSettings()


def load_config(
    file: str | Path | None = None, overrides: Iterable[str] = (), base: Mapping[str, Any] | None = None
) -> Config:
    """Read settings: `base`, then a TOML file, then `section.key=value` overrides, each beating the one before."""
    settings = _merged(base or {}, _read_toml(Path(file)) if file else {})
    for override in overrides:
        settings = _merged(settings, _parse_override(override))
    try:
        return Config.model_validate(_merged(_profile_defaults(settings), settings))
    except ValidationError as error:
        faults = "; ".join(map(_explain, error.errors()))
        raise InputError(f"{file}: {faults}" if file else faults) from None


def _profile_defaults(settings: Mapping[str, Any]) -> dict[str, Any]:
    """What a margin profile needs of the scenarios, unless the user says otherwise."""
    margin, scenarios = (part if isinstance(part := settings.get(key), dict) else {} for key in ("margin", "scenarios"))
    profile, tool = margin.get("profile"), margin.get("anti_procyclicality")
    needs: dict[str, Any] = {}
    if profile == "plain":
        needs["kinds"] = ["historical"]
    if profile == "emir-listed":
        needs["horizon_days"] = 2
    if profile in ("emir-otc", "emir-listed") and tool == "floor":
        needs["lookback_days"] = 2610
    if scenarios.get("stress_periods") or (profile in ("emir-otc", "emir-listed") and tool == "stress"):
        needs["kinds"] = ["historical", "filtered", "stress"]
    return {"scenarios": needs}


def _read_toml(file: Path) -> dict[str, Any]:
    try:
        raw = file.read_bytes()
        return tomllib.loads(raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{file}: not valid TOML in UTF-8: {error}") from None


def _parse_override(override: str) -> dict[str, Any]:
    key, equals, text = override.partition("=")
    if not equals:
        raise InputError(f"--set {override}: write it as section.key=value")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        value = text.strip()
    for part in reversed(key.strip().split(".")):
        value = {part: value}
    return value


def _merged(weak: Mapping[str, Any], strong: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(weak)
    for key, value in strong.items():
        both_tables = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = _merged(merged[key], value) if both_tables else value
    return merged


def _explain(fault: Any) -> str:
    key = ".".join(map(str, fault["loc"]))
    if fault["type"] == "extra_forbidden":
        return f"unknown setting '{key}' (docs/configuration.md lists them all)"
    given = "" if isinstance(fault["input"], dict) else f" = {fault['input']!r}"
    return f"setting {key}{given}: {fault['msg'].removeprefix('Value error, ')}"
