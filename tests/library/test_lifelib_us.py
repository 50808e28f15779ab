"""The US products in examples/lifelib against lifelib's uslib, month by month, on lifelib's own inputs."""

import pandas as pd
import pytest
from library.lifelib_models import agree, monthly, saved, source_fixture

pytestmark = pytest.mark.slow

COSTS = {"yearly_cost": "expense_maint", "inflation": "inflation_rate"}


universal = source_fixture("uslib", "universal_life")
term = source_fixture("uslib", "term_life")
whole_life = source_fixture("uslib", "whole_life")
deferred = source_fixture("uslib", "fixed_deferred_annuity")


@pytest.mark.parametrize("number", [2, 3])
def test_universal_life(universal, number):
    point = universal.point(number)
    charge = universal.rows("surr_charge_table", surr_charge_id=point.surr_charge_id).iloc[0]
    inputs = universal.assumptions(
        final_age="charges_cease_age",
        policy_fee="expense_pol_mth",
        early_fee_per_thousand="expense_unit_mth_1",
        later_fee_per_thousand="expense_unit_mth_2",
        early_years="expense_unit_step_year",
        current_cost_share="coi_curr_factor",
        credited_rate="crediting_rate_curr",
        guaranteed_rate="guar_rate_ann",
        loan_rate="loan_rate_ann",
        lapse_rise="lapse_shock_mult",
        premium_tax_rate="premium_tax_rate",
        **COSTS,
    ) | {
        "age": point.age_at_entry,
        "sex": point.sex,
        "class": point.rate_class,
        "face_amount": point.sum_assured,
        "option": point.db_option,
        "planned_premium": point.premium_pp_ann,
        "months_in_force": point.duration_mth,
        "opening_fund": point.av_pp_init,
        "opening_loan": point.loan_bal_init,
        "premium_load": point.load_prem_rate,
        "surrender_charge_per_thousand": charge.sc_per_1000_init,
        "surrender_charge_years": charge.runoff_years,
        "mortality_factor": universal.rows("class_factor_table", rate_class=point.rate_class).factor.item(),
        "mortality_file": universal.file("mort_table"),
        "cost_file": universal.file("coi_rates"),
        "corridor_file": universal.file("corridor_factors"),
        "persistency_file": universal.file("prem_persistency"),
        "lapse_file": universal.file("lapse_table"),
    }
    agree(
        monthly("us_universal_life", inputs, point.duration_mth / 12),
        universal.cashflows(number),
        {
            "premiums": "premium",
            "claims_death": "death",
            "claims_lapse": "surrender_value",
            "premium_taxes": "premium_tax",
            "expenses": "maintenance",
        },
    )


@pytest.mark.parametrize("number", [1, 2])
def test_term_life(term, number, tmp_path):
    point = term.point(number)
    premiums = term.rows("premium_rates", plan=point.plan, sex=point.sex, rate_class=point.rate_class, band=1)
    shocks = term.rows("shock_lapse_table")[["jump_lo", "shock_lapse_rate"]]
    inputs = term.assumptions(
        expiry_age="expiry_age", premium_tax_rate="premium_tax_rate", acquisition_cost="expense_acq", **COSTS
    ) | {
        "age": point.age_at_entry,
        "level_years": int(point.plan[1:]),
        "face_amount": point.sum_assured,
        "mortality_factor": term.rows("class_factor_table", rate_class=point.rate_class).factor.item(),
        "mortality_file": term.file("mort_table"),
        "premium_file": saved(premiums, tmp_path),
        "shock_file": saved(shocks, tmp_path),
        # lifelib has the rest inside its formulas, where they cannot be read as inputs.
        "first_lapses": 0.06,
        "second_lapses": 0.05,
        "level_lapses": 0.04,
        "late_lapses": 0.06,
        "first_renewal_lapses": 0.3,
        "second_renewal_lapses": 0.15,
        "renewal_lapses": 0.1,
        "selection_per_jump": 0.55,
        "selection_fade": 0.15,
        "lowest_selection": 2,
        "highest_selection": 8,
        "first_commission": 0.8,
        "level_commission": 0.05,
        "renewal_commission": 0.02,
    }
    if pd.notna(point.plt_mort_factor_override):
        inputs["first_selection"] = point.plt_mort_factor_override
    agree(
        monthly("us_term_life", inputs),
        term.cashflows(number),
        {
            "premiums": "premium",
            "claims": "death",
            "commissions": "commission",
            "premium_taxes": "premium_tax",
            "expenses": "acquisition maintenance",
        },
    )


@pytest.mark.parametrize("number", [1, 3, 4, 7])
def test_whole_life(whole_life, number, tmp_path):
    point = whole_life.point(number)
    plan = {"premium_period": point.premium_period, "sex": point.sex, "issue_age": point.issue_age}
    at_issue = pd.DataFrame({"policy_year": [0], "cv_per_1000": [0.0]})
    cash_values = pd.concat([at_issue, whole_life.rows("cv_table", **plan)])
    inputs = whole_life.assumptions(
        maturity_age="maturity_age",
        guaranteed_rate="int_rate_guar",
        dividend_rate="int_rate_div",
        dividend_mortality="ae_scale",
        expense_saving="expense_margin",
        rider_load="pua_rider_load",
        mortality_factor="ae_best_est",
        acquisition_share="expense_acq_prem_rate",
        acquisition_cost="expense_acq",
        premium_tax_rate="premium_tax_rate",
        **COSTS,
    ) | {
        "age": point.issue_age,
        "sex": point.sex,
        "face_amount": point.face_amount,
        "yearly_premium": point.annual_premium,
        "rider_premium": point.pua_rider_premium,
        "dividend_option": {"PUA": "additions", "ACCUM": "deposit", "CASH": "cash"}[point.dividend_option],
        "years_in_force": point.duration_inforce,
        "opening_additions": point.puaf_inforce,
        "net_premium_per_thousand": whole_life.rows("np_guar_table", **plan).np_guar_per_1000.item(),
        "mortality_file": whole_life.file("mort_table"),
        "cash_value_file": saved(cash_values, tmp_path),
        "single_premium_file": whole_life.file("nsp_table"),
        # lifelib has these inside a formula.
        "first_lapses": 0.05,
        "last_lapses": 0.02,
        "lapse_fade_years": 9,
    }
    agree(
        monthly("us_whole_life", inputs, inputs["years_in_force"]),
        whole_life.cashflows(number),
        {
            "premiums": "base",
            "rider_premiums": "rider",
            "claims_death": "death",
            "claims_lapse": "surrender_value",
            "claims_maturity": "maturity",
            "div_cash_paid": "dividends dividend_at_lapse",
            "premium_taxes": "premium_tax",
            "expenses": "acquisition maintenance",
        },
    )


@pytest.mark.parametrize("number", [1, 6, 7])
def test_fixed_deferred_annuity(deferred, number, tmp_path):
    point = deferred.point(number)
    market = deferred.rows("rate_scenario", scenario_id=point.scenario_id).squeeze()
    withdrawal = deferred.rows("withdrawal_table", wd_schedule_id=point.wd_schedule_id).squeeze()
    no_limit = pd.DataFrame({"age": [0], "surr_charge_cap": [1.0]})
    limits = pd.concat([no_limit, deferred.rows("surr_charge_age_cap")])
    inputs = deferred.assumptions(
        maturity_age="maturity_age",
        minimum_share="net_consideration_ratio",
        usual_lapses="lapse_base_igp",
        renewal_lapses="lapse_base_shock",
        lapse_factor="gmir_factor_low",
        lowest_lapses="lapse_rate_min",
        highest_lapses="lapse_rate_max",
        lapse_slope="lapse_slope",
        lapse_tolerance="lapse_buffer",
        penalty_effect="lapse_itm_gate",
        adjustment_effect="mva_lapse_factor",
        annuitizing_share="annuitization_rate_window",
        commission_rate="comm_rate_acq",
        **COSTS,
    ) | {
        "age": point.age_at_entry,
        "sex": point.sex,
        "single_premium": point.premium,
        "period": point.guar_period,
        "first_rate": point.declared_rate_initial,
        "floor_rate": point.gmir,
        "market_rate": market.market_rate,
        "yield_rise": market.mva_ref_yield - point.mva_ref_yield_at_issue,
        "loss_limited": int(point.mva_cap_rule == "sym_sc"),
        "free_share": point.free_wd_rate,
        "withdrawal_month": withdrawal.t,
        "withdrawal_amount": withdrawal.wd_amount,
        "minimum_rate": point.mgsv_rate,
        "mortality_file": deferred.file("mort_table"),
        "charge_file": deferred.file("surr_charge_table"),
        "charge_limit_file": saved(limits, tmp_path),
    }
    if point.mva_family == "declared_differential":
        inputs["duration_file"] = deferred.file("mva_factor_table")
    ours = monthly("us_fixed_deferred_annuity", inputs)
    # On an anniversary, lifelib lists these in the month that starts, and productdsl in the one that ends.
    on_anniversaries = ["annuity_price", "closing", "withdrawal"]
    ours[on_anniversaries] = ours[on_anniversaries].shift(fill_value=0)
    agree(
        ours,
        deferred.cashflows(number),
        {
            "premiums": "premium",
            "withdrawals": "withdrawal",
            "claims_death": "death",
            "claims_lapse": "surrender_value",
            "claims_annuitization": "annuity_price",
            "claims_maturity": "maturity",
            "commissions": "commission",
            "expenses": "maintenance closing",
        },
    )
