"""examples/lifelib/jp_*.product against lifelib's jplib, month by month, on lifelib's own inputs."""

import pandas as pd
import pytest
from library.lifelib_models import agree, folder_of, monthly, projections, rows_of, saved

pytestmark = pytest.mark.slow


def costs(model):
    return {
        "acquisition_cost": model.expense_acq,
        "yearly_cost": model.expense_maint,
        "claim_cost": model.expense_claim,
        "inflation": model.inflation_rate,
        "first_commission": model.comm_init_rate,
        "renewal_commission": model.comm_renewal_rate,
    }


def rate_files(product):
    folder = folder_of("jplib", product)
    return {"mortality_file": str(folder / "mort_table.csv"), "lapse_file": str(folder / "lapse_table.csv")}


def test_whole_life(points=(8, 9)):
    for model, point in projections("jplib", "whole_life", points):
        inputs = {
            "age": point.issue_age,
            "sex": point.sex,
            "sum_assured": point.sum_assured,
            "premium_term": point.prem_term,
            "yearly_premium": point.premium_annual,
            "early_surrender_share": point.low_cv_rate,
            "dividend_rate": model.div_spread if point.dividend_type == "five_year" else 0,
            "last_age": model.omega_age(),
            "tariff_interest": model.i_cv,
            "deduction_rate": model.acq_dedn_rate,
            "mortality_factor": point.mort_adj,
            "lapse_sensitivity": model.lapse_beta if point.dyn_lapse else 0,
            "lapse_surge": point.lapse_spike,
        }
        columns = {
            "premiums": "gross",
            "claims_death": "death",
            "claims_lapse": "surrender late_surrender",
            "dividends": "dividend dividend_on_leaving",
            "expenses": "acquisition maintenance",
            "claim_expenses": "claim_handling",
            "commissions": "commission",
            "net_cf": "net",
        }
        ours = monthly("jp_whole_life", inputs | costs(model) | rate_files("whole_life"))
        agree(ours, model.result_cf(), columns)


def test_endowment(points=(1, 6, 7)):
    for model, point in projections("jplib", "endowment", points):
        inputs = {
            "age": point.issue_age,
            "sex": point.sex,
            "sum_assured": point.sum_assured,
            "term": point.policy_term,
            "premium_term": point.prem_term,
            "yearly_premium": point.premium_annual,
            "tariff_interest": model.i_cv,
            "deduction_rate": model.alpha,
            "mortality_factor": point.mort_adj,
            "lapse_sensitivity": model.dyn_lapse_beta if point.dyn_lapse else 0,
        }
        columns = {
            "premiums": "gross",
            "claims_death": "death",
            "claims_maturity": "maturity",
            "claims_lapse": "surrender",
            "expenses": "acquisition maintenance",
            "claim_expenses": "claim_handling",
            "commissions": "commission",
            "net_cf": "net",
        }
        ours = monthly("jp_endowment", inputs | costs(model) | rate_files("endowment"))
        agree(ours, model.result_cf(), columns)


def test_education(tmp_path, points=(2, 3)):
    schedules = pd.read_csv(folder_of("jplib", "endowment") / "benefit_schedule_table.csv", index_col="k")
    for model, point in projections("jplib", "endowment", points):
        grants = schedules.benefit_pct[schedules.schedule_id == point.schedule_id]
        grant_file = tmp_path / f"{point.schedule_id}.csv"
        grants.reindex(range(1, point.policy_term + 1), fill_value=0).rename("share").to_csv(grant_file)
        inputs = {
            "age": point.issue_age,
            "sex": point.sex,
            "parent_age": point.ph_issue_age,
            "parent_sex": point.ph_sex,
            "sum_assured": point.sum_assured,
            "term": point.policy_term,
            "premium_term": point.prem_term,
            "yearly_premium": point.premium_annual,
            "grant_file": str(grant_file),
            "tariff_interest": model.i_cv,
            "deduction_rate": model.alpha,
        }
        columns = {
            "premiums": "gross",
            "claims_death": "death",
            "claims_staged": "grant grant_on_leaving",
            "claims_maturity": "maturity",
            "claims_lapse": "surrender",
            "expenses": "acquisition maintenance",
            "claim_expenses": "claim_handling",
            "commissions": "commission",
            "net_cf": "net",
        }
        ours = monthly("jp_education", inputs | costs(model) | rate_files("endowment"))
        agree(ours, model.result_cf(), columns)


def test_individual_annuity(tmp_path, points=(4, 6)):
    folder = folder_of("jplib", "individual_annuity")
    lapses = pd.read_csv(folder / "lapse_table.csv", index_col="segment").lapse_rate
    for model, point in projections("jplib", "individual_annuity", points):
        pricing, expense = model.pricing_basis, model.expense_basis
        inputs = {
            "age": point.issue_age,
            "sex": point.sex,
            "premium_term": point.premium_term_y,
            "annuity_age": point.annuity_start_age,
            "yearly_premium": point.premium_pp,
            "refund_share": point.db_ratio,
            "form": "certain" if point.payout_form == "certain" else "life",
            "guaranteed_years": point.payout_term_y if point.payout_form == "certain" else point.guar_term_y,
            "mortality_file": saved(rows_of(folder / "mort_table.csv", table="death_cover_2018"), tmp_path),
            "annuitant_file": saved(
                rows_of(folder / "mort_table.csv", table="annuity_payout_2007"), tmp_path
            ),
            "fund_interest": pricing("int_rate_defer"),
            "annuity_interest": pricing("int_rate_payout"),
            "loading": pricing("expense_loading"),
            "conversion_charge": pricing("annuitisation_charge"),
            "mortality_factor": pricing("mort_be_factor_defer"),
            "annuitant_factor": pricing("mort_be_factor_payout"),
            "lapse_file": saved(rows_of(folder / "lapse_table.csv", segment="premium_paying"), tmp_path),
            "paid_up_lapses": lapses["defer_gap"],
            "acquisition_cost": expense("expense_acq"),
            "saving_cost": expense("expense_maint_defer"),
            "paying_cost": expense("expense_maint_payout"),
            "claim_cost": expense("expense_claim"),
            "inflation": expense("inflation_rate"),
            "first_commission": expense("comm_init_rate"),
            "renewal_commission": expense("comm_renewal_rate"),
        }
        columns = {
            "premiums": "gross",
            "claims_death": "death",
            "claims_lapse": "surrender",
            "claims_annuity": "guaranteed_annuity life_annuity",
            "expenses": "acquisition saving_upkeep guaranteed_upkeep life_upkeep",
            "claim_expenses": "claim_handling",
            "commissions": "commission",
            "net_cf": "net",
        }
        theirs = model.result_cf().copy()
        if point.payout_form != "certain":
            drop_refunds_to_annuitants(theirs, model, point)
        agree(monthly("jp_individual_annuity", inputs), theirs, columns)


def drop_refunds_to_annuitants(theirs, model, point):
    """lifelib's specification ends the death benefit when the annuity starts, but its model goes on paying it.

    On the life form, every annuitant's death returns all the premiums, though the fund has bought an annuity whose
    price allows nothing for that. This shows the fault, and takes those claims and their expenses out.
    """
    start = model.annuitisation_t()
    refunds = theirs.claims_death[start:].sum()
    assert refunds == pytest.approx(theirs.pols_if[start] * point.premium_pp * point.premium_term_y)
    theirs.loc[start:, "net_cf"] += theirs.claims_death + theirs.claim_expenses
    theirs.loc[start:, ["claims_death", "claim_expenses"]] = 0


def test_fx_whole_life(points=(2, 5)):
    for model, point in projections("jplib", "fx_whole_life", points):
        charge = model.charge_param
        inputs = {
            "age": point.issue_age,
            "sex": point.sex,
            "sum_assured": point.sum_assured,
            "monthly_premium": point.premium_mth,
            "premium_months": point.prem_months,
            "credited_rate": point.credit_rate,
            "guaranteed_rate": point.guar_floor,
            "early_surrender_cut": 1 - charge("low_cv_ge4") if point.low_cv else 0,
            "last_age": model.omega_age(),
            "early_premium_charge": charge("prem_charge_early"),
            "later_premium_charge": charge("prem_charge_late"),
            "fund_charge": charge("maint_rate"),
            "first_surrender_charge": charge("surr_charge_start"),
            "bonus_at_10": charge("special_reserve_rate_10"),
            "bonus_at_20": charge("special_reserve_rate_20"),
            "mortality_factor": point.mort_adj,
        }
        columns = {
            "premiums": "gross",
            "claims_death": "death",
            "claims_lapse": "surrender",
            "expenses": "acquisition maintenance",
            "claim_expenses": "claim_handling",
            "commissions": "initial_commission commission",
            "net_cf": "net",
        }
        ours = monthly("jp_fx_whole_life", inputs | costs(model) | rate_files("fx_whole_life"))
        agree(ours, model.result_cf(), columns)


def test_income_guarantee(points=(1, 4, 6)):
    for model, point in projections("jplib", "income_guarantee", points):
        inputs = {
            "age": point.issue_age,
            "sex": point.sex,
            "term": point.expiry_age - point.issue_age,
            "monthly_income": point.annuity_mth,
            "guaranteed_months": point.guar_m,
            "monthly_premium": point.premium_monthly,
            "months_between_premiums": model.prem_mode_months(),
            "lump_sum_share": int(point.commutation),
            "lump_sum_interest": model.commute_rate,
            "mortality_factor": model.mort_be_factor * model.class_factor(),
            "payment_cost": model.expense_annuity,
        }
        columns = {
            "premiums": "gross",
            "claims_annuity": "income",
            "claims_commutation": "lump_sum",
            "expenses": "acquisition maintenance",
            "claim_expenses": "claim_handling",
            "annuity_expenses": "income_handling lump_sum_handling",
            "commissions": "initial_commission commission",
        }
        ours = monthly("jp_income_guarantee", inputs | costs(model) | rate_files("income_guarantee"))
        # lifelib lists an instalment in the month that ends, and productdsl in the one that starts.
        in_advance = ["income", "income_handling"]
        assert not ours[in_advance].iloc[0].any()
        ours[in_advance] = ours[in_advance].shift(-1, fill_value=0)
        agree(ours, model.result_cf(), columns)
