"""The French examples against lifelib's frlib, on lifelib's inputs."""

import pytest
from library.lifelib_models import agree, monthly, saved, source_fixture

pytestmark = pytest.mark.slow


unit_linked = source_fixture("frlib", "assurance_vie_uc")
retirement_plan = source_fixture("frlib", "per_assurance")
euro_fund = source_fixture("frlib", "assurance_vie_euro")


def mortality_file(lifelib, tmp_path, rows=None):
    rows = lifelib.rows("mort_table") if rows is None else rows
    return saved(rows, tmp_path, sex="sex", age="age", qx="mort_rate")


@pytest.mark.parametrize("point", [2, 3, 5, 6, 9])
def test_unit_linked(unit_linked, point, tmp_path):
    lifelib, settings = unit_linked, unit_linked.projection
    policy = lifelib.point(point)
    returns = lifelib.rows("uc_scenario_table", scenario_id=policy.uc_return_scenario)
    kind = "ratchet" if policy.plancher_basis == "cliquet" else "premium"
    dynamic = policy.lapse_dynamic == "full"
    inputs = {
        "age": policy.issue_age,
        "sex": policy.sex,
        "single_premium": policy.premium,
        "horizon_months": policy.proj_len,
        "unit_share": policy.uc_alloc,
        "entry_charge": policy.prem_charge_rate,
        "unit_charge": policy.mgmt_fee_rate_uc,
        "switch_charge": policy.arbitrage_fee_rate,
        "euro_rate": policy.euro_credit_rate,
        "floor_kind": kind if policy.plancher_flag else "none",
        "floor_growth": policy.plancher_index_rate if policy.plancher_basis == "indexee" else 0,
        "ratchet_months": policy.plancher_ratchet_months,
        "floor_end_age": policy.plancher_end_age,
        "floor_limit": policy.plancher_cap,
        "floor_paid_from": "euros" if policy.plancher_levy_source == "euro_first" else "units",
        "switch": policy.arb_amount,
        "first_switch_month": policy.arb_month + 1,
        "last_switch_month": policy.arb_month + 1 if policy.arb_pattern == "one_off" else policy.proj_len,
        "withdrawal": policy.wd_amount,
        "withdrawal_month": policy.wd_month + 1,
        "yearly_withdrawal_share": policy.wd_rate,
        "mortality_file": mortality_file(lifelib, tmp_path),
        "tariff_file": saved(
            lifelib.rows("plancher_rate_table"), tmp_path, age="age", charge="premium_per_10000"
        ),
        "returns_file": saved(returns, tmp_path, month="from_month", gain="uc_return_mth"),
        "lapse_file": saved(lifelib.rows("lapse_table"), tmp_path, year="policy_year", rate="lapse_rate"),
        "mortality_share": settings.mort_be_factor,
        "expected_return": settings.uc_return_ref,
        "lapse_sensitivity": settings.perf_factor_slope if dynamic else 0,
        "lapse_share_under_floor": settings.plancher_lapse_mult if dynamic else 1,
        "issue_cost": settings.expense_acq,
        "yearly_cost": settings.expense_maint,
    }
    if policy.plancher_gross_basis:
        inputs["floor_at_issue"] = policy.premium
    columns = {
        "claims_death": "death",
        "claims_lapse": "surrender",
        "withdrawals": "withdrawals withdrawal_at_death withdrawal_at_surrender",
        "expenses": "issuing upkeep",
    }
    agree(monthly("fr_unit_linked", inputs), lifelib.cashflows(point), columns, "payment remaining")


@pytest.mark.parametrize("point", [2, 3, 9, 10])
def test_retirement_plan(retirement_plan, point, tmp_path):
    lifelib, settings = retirement_plan, retirement_plan.projection
    policy = lifelib.point(point)
    flat = policy.mort_basis == "flat"
    mortality = lifelib.rows("mort_table").assign(mort_rate=policy.mort_rate_flat) if flat else None
    allocation = lifelib.rows("allocation_grid", allocation_profile=policy.allocation_profile)
    exits = lifelib.rows("exit_table", compartment=policy.compartment)
    inputs = {
        "age": policy.age,
        "sex": policy.sex,
        "retirement_age": policy.retirement_age,
        "years_held": policy.duration_ifo,
        "yearly_premium": policy.premium,
        "opening_euros": policy.av_euro_init,
        "opening_units": policy.av_uc_init,
        "opening_floor": policy.death_floor_init,
        "floor_end_age": settings.floor_cease_age,
        "floor_limit": settings.death_floor_cap if policy.death_floor_flag else 0,
        "pension_share": policy.annuity_share,
        "entry_charge": settings.load_rate,
        "euro_charge": settings.charge_euro,
        "unit_charge": settings.charge_uc,
        "switch_charge": settings.arb_rate,
        "transfer_charge": settings.transfer_indemnity,
        # lifelib stops the charge at the fourth anniversary, though its specification says the fifth.
        "transfer_charge_years": settings.transfer_indemnity_years - 1,
        "pension_charge": settings.arrear_charge_rate,
        "annuity_factor": lifelib.row(
            "annuity_factor", sex=policy.sex, age=policy.retirement_age
        ).annuity_factor,
        "least_monthly_pension": settings.commute_threshold_mth,
        "mortality_file": mortality_file(lifelib, tmp_path, mortality),
        "allocation_file": saved(allocation, tmp_path, years="years_to_horizon", share="euro_share"),
        "exit_file": saved(
            exits, tmp_path, year="duration", release="early_release_rate", transfer="transfer_out_rate"
        ),
        "mortality_share": 1 if flat else settings.mort_be_factor,
        "euro_return": settings.return_euro,
        "unit_return": settings.return_uc,
        "yearly_cost": settings.expense_maint,
        "inflation": settings.inflation_rate,
    }
    columns = {
        "premiums": "payments",
        "claims_death": "death",
        "claims_early_release": "early_release",
        "claims_transfer": "transfer_value",
        "claims_maturity": "lump_sum",
        "annuity_conversion": "pension_price",
        "expenses": "upkeep",
    }
    agree(monthly("fr_retirement_plan", inputs), lifelib.cashflows(point), columns)


# Point 10 reaches age 118, where lifelib scales the closing rate of 1 too, and `scaled` does not.
@pytest.mark.parametrize("point", [1, 7, 9])
def test_euro_fund(euro_fund, point, tmp_path):
    lifelib, settings = euro_fund, euro_fund.projection
    policy = lifelib.point(point)
    market = lifelib.rows("fin_rate_table", scenario_id=policy.scenario_id)
    inputs = {
        "age": policy.issue_age + policy.duration_init,
        "sex": policy.sex,
        "years_held": policy.duration_init,
        "horizon": settings.proj_years,
        "opening_savings": policy.av_pp_init,
        "opening_provision": policy.ppb_pp_init,
        "opening_vintages": policy.ppb_vintages_init,
        "yearly_premium": policy.prem_gross_pp,
        "entry_charge": policy.prem_charge_rate,
        "yearly_withdrawal": policy.wd_pp,
        "years_before_withdrawals": policy.wd_start_year,
        "management_charge": policy.fee_rate,
        "guaranteed_rate": policy.tmg_rate,
        "target_rate": policy.ts_target,
        "social_levy": policy.soc_levy_rate,
        "mortality_file": mortality_file(lifelib, tmp_path),
        "market_file": saved(market, tmp_path, years="y", rival="ref_rate", **{"return": "r_fin"}),
        "lapse_file": saved(
            lifelib.rows("lapse_table"), tmp_path, year="policy_duration", rate="lapse_rate_base"
        ),
        "mortality_share": settings.mort_be_factor,
        "lapse_sensitivity": settings.lapse_dyn_a,
        "lapse_tolerance": settings.lapse_dyn_tol,
        "greatest_lapses": settings.lapse_cap,
        "yearly_cost": settings.expense_maint,
        "savings_cost": settings.expense_prop_rate,
        "inflation": settings.expense_inflation,
    }
    columns = {
        "premiums": "payments",  # lifelib's are net of the entry charge
        "withdrawals": "withdrawals",
        "claims_death": "death",
        "claims_lapse": "surrender",
        "expenses": "upkeep",
    }
    agree(monthly("fr_euro_fund", inputs), lifelib.cashflows(point), columns, "entry_fees remaining")
