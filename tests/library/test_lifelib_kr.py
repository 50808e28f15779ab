"""examples/lifelib/kr_*.product against lifelib's krlib, month by month, on lifelib's own inputs."""

import pandas as pd
import pytest
from library.lifelib_models import agree, folder_of, monthly, projections, rows_of, saved

pytestmark = pytest.mark.slow


def test_whole_life(points=(5, 8)):
    folder = folder_of("krlib", "whole_life")
    for model, point in projections("krlib", "whole_life", points):
        lapses = pd.read_csv(folder / "lapse_table.csv", index_col=0).loc[point.lapse_basis]
        linked = point.int_basis == "linked"
        inputs = {
            "age": point.issue_age,
            "sex": point.sex,
            "sum_assured": point.sum_assured,
            "premium_term": point.prem_term,
            "yearly_premium": point.premium_annual,
            "early_surrender_share": point.cv_floor_ratio,
            "bonus_rate": point.bonus_rate,
            "mortality_file": str(folder / "mort_table.csv"),
            "last_age": model.omega_age(),
            "tariff_interest": model.prem_int_rate,
            "credited_rate": max(point.decl_rate, model.min_guar_rate) if linked else model.prem_int_rate,
            "mortality_factor": point.mort_be_factor,
            "first_lapses": lapses.first_year_rate,
            "last_paying_lapses": lapses.completion_rate,
            "paid_up_lapses": lapses.ultimate_rate,
            "bonus_lapses": model.lapse_bonus_spike,
            "commission_share": model.comm_init_share,
            "renewal_commission": model.comm_renewal_rate,
            "monthly_cost": model.expense_maint_pp,
            "collection_cost": model.expense_maint_prem_rate,
            "claim_cost": model.expense_claim_pp,
            "inflation": model.inflation_rate,
        }
        columns = {
            "premiums": "gross",
            "claims_death": "death",
            "claims_lapse": "surrender bonus_surrender",
            "expenses": "acquisition maintenance collection",
            "claim_expenses": "claim_handling",
            "commissions": "initial_commission commission",
            "net_cf": "net",
        }
        agree(monthly("kr_whole_life", inputs), model.result_cf(), columns)


def single_premium_inputs(model, point):
    charges = model.charge_basis()
    return {
        "age": point.age_at_entry,
        "sex": point.sex,
        "single_premium": point.prem_pp,
        "mortality_file": str(folder_of("krlib", "immediate_annuity") / "mort_table.csv"),
        "declared_rate": model.decl_rate(),
        "initial_charge": charges.acq_charge_rate + charges.admin_charge_rate + charges.risk_prem_rate,
        "commission_rate": charges.comm_rate,
        "acquisition_rate": charges.acq_expense_rate,
        "payment_cost": charges.annuity_charge_rate,
    }


def test_immediate_annuity(points=(3, 5)):
    for model, point in projections("krlib", "immediate_annuity", points):
        inputs = single_premium_inputs(model, point) | {
            "guaranteed_years": point.annuity_term,
            "last_age": model.omega_age,
            "minimum_rate": model.min_guar_rate(0),
        }
        columns = {
            "premiums": "single",
            "annuity_payments": "guaranteed_annuity life_annuity",
            "expenses": "acquisition guaranteed_upkeep life_upkeep",
            "commissions": "commission",
            "net_cf": "net",
        }
        agree(monthly("kr_immediate_annuity", inputs), model.result_cf(), columns)


def test_inheritance_annuity(tmp_path, points=(6, 7, 8)):
    crediting = folder_of("krlib", "immediate_annuity") / "crediting_table.csv"
    for model, point in projections("krlib", "immediate_annuity", points):
        inputs = single_premium_inputs(model, point) | {
            "term": point.annuity_term,
            "retention": "yes" if point.retention_basis == "as_designed" else "no",
            "crediting_file": saved(rows_of(crediting, basis_id=point.crediting_basis), tmp_path),
            "death_share": model.db_rate(),
            "lapses": point.lapse_rate,
        }
        columns = {
            "premiums": "single",
            "annuity_payments": "annuity last_annuity",
            "claims_death": "death",
            "claims_lapse": "surrender",
            "claims_maturity": "maturity",
            "expenses": "acquisition upkeep last_upkeep",
            "commissions": "commission",
            "net_cf": "net",
        }
        agree(monthly("kr_inheritance_annuity", inputs), model.result_cf(), columns)


def test_pension_savings(tmp_path, points=(6, 8)):
    folder = folder_of("krlib", "pension_savings")
    lapse_file = folder / "lapse_table.csv"
    lapses = pd.read_csv(lapse_file).groupby(["basis", "segment"]).lapse_rate.first()
    for model, point in projections("krlib", "pension_savings", points):
        pricing, expense = model.pricing_basis, model.expense_basis
        table = {"issue": "annuitant_issue", "commencement": "annuitant_revised"}[point.mort_vintage]
        inputs = {
            "age": point.issue_age,
            "sex": point.sex,
            "premium_term": point.premium_term_y,
            "annuity_age": point.annuity_start_age,
            "monthly_premium": point.premium_pp / 12,
            "extra_premium": point.addl_prem_pp / 12,
            "form": "certain" if point.payout_form == "certain" else "life",
            "guaranteed_years": point.payout_term_y if point.payout_form == "certain" else point.guar_term_y,
            "mortality_file": saved(rows_of(folder / "mort_table.csv", table=table), tmp_path),
            "last_age": model.omega_age(table),
            "declared_file": saved(
                rows_of(folder / "decl_rate_table.csv", scenario=point.rate_scenario), tmp_path
            ),
            "minimum_file": str(folder / "guar_rate_table.csv"),
            "acquisition_charge": pricing("acq_charge_rate"),
            "upkeep_charge": pricing("maint_charge_rate"),
            "paid_up_charge": pricing("maint_charge_rate_paid_up"),
            "extra_charge": pricing("addl_charge_rate"),
            "annuity_charge": pricing("annuity_charge_rate"),
            "first_surrender_charge": point.surr_chg_rate,
            "fund_guarantee": pricing("min_fund_ratio") * point.min_fund_on,
            "mortality_factor": pricing("mort_be_factor"),
            "lapse_file": saved(
                rows_of(lapse_file, basis=point.lapse_basis, segment="premium_paying"), tmp_path
            ),
            "paid_up_lapses": lapses[point.lapse_basis, "paid_up"],
            "acquisition_cost": expense("expense_acq"),
            "saving_cost": expense("expense_maint_defer"),
            "paying_cost": expense("expense_maint_payout"),
            "claim_cost": expense("expense_claim"),
            "inflation": expense("inflation_rate"),
        }
        columns = {
            "premiums": "gross",
            "claims_death": "death",
            "claims_lapse": "surrender",
            "claims_annuity": "guaranteed_annuity life_annuity",
            "expenses": "acquisition saving_upkeep guaranteed_upkeep life_upkeep",
            "claim_expenses": "claim_handling",
            "net_cf": "net",
        }
        agree(monthly("kr_pension_savings", inputs), model.result_cf(), columns)


def test_variable_annuity(tmp_path, points=(4, 7)):
    folder = folder_of("krlib", "variable_annuity")
    for model, point in projections("krlib", "variable_annuity", points):
        charge = model.charge_rate
        commission = pd.DataFrame({"year": year, "rate": charge(f"comm_yr{year}")} for year in range(1, 6))
        commission.to_csv(tmp_path / "commission.csv", index=False)
        inputs = {
            "age": point.age_at_entry,
            "sex": point.sex,
            "monthly_premium": point.basic_prem_pp,
            "premium_term": point.pay_term,
            "annuity_age": point.annuity_age,
            "bond_share": model.fund_alloc(1),
            "maturity_guarantee": point.gmab,
            "mortality_file": str(folder / "mort_table.csv"),
            "last_age": model.omega_age - 1,
            "bond_return": model.gross_return(1),
            "equity_return": model.gross_return(2),
            "bond_fee": model.fund_mgmt_fee(1),
            "equity_fee": model.fund_mgmt_fee(2),
            "annuity_interest": max(model.decl_rate(0), model.min_guar_rate(0)),
            "acquisition_charge": charge("acq_charge"),
            "upkeep_charge": charge("maint_charge_in"),
            "paid_up_charge": charge("maint_charge_after"),
            "risk_file": str(folder / "risk_prem_table.csv"),
            "death_guarantee_charge": charge("gmdb_charge"),
            "maturity_charge_on_fund": charge("gmab_charge_asset"),
            "maturity_charge_on_premiums": charge("gmab_charge_prem"),
            "first_surrender_charge": charge("surr_charge"),
            "annuity_charge": charge("annuity_charge"),
            "lapse_file": str(folder / "lapse_table.csv"),
            "commission_file": str(tmp_path / "commission.csv"),
            "acquisition_cost": charge("expense_acq"),
            "monthly_cost": charge("expense_maint"),
        }
        columns = {
            "premiums": "gross",
            "claims_death": "death",
            "claims_lapse": "surrender",
            "claims_annuity": "guaranteed_annuity life_annuity",
            "expenses": "acquisition maintenance",
            "commissions": "commission",
            "net_cf": "net",
        }
        agree(monthly("kr_variable_annuity", inputs), model.result_cf(), columns)
