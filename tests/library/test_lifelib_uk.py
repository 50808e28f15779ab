"""The UK products in examples/lifelib against lifelib's uklib, month by month, on lifelib's own inputs."""

import pytest
from library.lifelib_models import agree, monthly, saved, source, source_fixture

pytestmark = pytest.mark.slow

COSTS = {"yearly_cost": "expense_maint", "inflation": "inflation_rate"}


unit_linked = source_fixture("uklib", "unit_linked_bond")
with_profits = source_fixture("uklib", "with_profits")
whole_of_life = source_fixture("uklib", "whole_of_life")
annuity = source_fixture("uklib", "pension_annuity")


@pytest.mark.parametrize("number", [3, 4, 6])
def test_unit_linked_bond(unit_linked, number):
    point = unit_linked.point(number)
    allowance = unit_linked.projection.wd_allowance_rate
    inputs = unit_linked.assumptions(
        final_age="omega_age",
        withdrawal_limit="wd_cap_rate",
        fund_return="fund_return",
        allowance_years="allowance_years",
        surrender_rise="allow_step",
        mortality_factor="mort_be_factor",
        acquisition_cost="expense_acq",
        **COSTS,
    ) | {
        "age": point.age_at_entry,
        "sex": point.sex,
        "single_premium": point.premium,
        "withdrawal_rate": allowance if point.wd_pattern == "allowance_5pct" else point.wd_rate_custom,
        "adviser_rate": point.oac_rate,
        "death_multiple": point.db_uplift,
        "guaranteed": int(point.gmdb_flag),
        "tax_rate": point.tax_provision_rate,
        "management_rate": point.amc_rate,
        "fund_cost_rate": point.further_costs_rate,
        "mortality_file": unit_linked.file("mort_table"),
        "surrender_file": unit_linked.file("surr_table"),
    }
    theirs = unit_linked.cashflows(number)
    if number == 3:
        # Rounding leaves 3e-15 in lifelib's empty fund, which keeps the bond, and its expenses, a month longer.
        assert 0 < theirs.av_pp.iloc[-1] < 1e-12
        theirs = theirs.iloc[:-1]
    agree(
        monthly("uk_unit_linked_bond", inputs),
        theirs,
        {
            "claims_death": "death",
            "claims_surrender": "surrender_value",
            "withdrawals": "withdrawals drawn_at_death drawn_at_surrender",
            "expenses": "acquisition maintenance",
        },
        ours_alone="premium",
    )


def with_profits_inputs(with_profits, point):
    return with_profits.assumptions(
        management_rate="amc_rate",
        guarantee_rate="guar_charge_rate_base",
        guarantee_charge_limit="guar_charge_cap",
        smoothing_limit="smooth_cap",
        lowest_payout="corridor_lo",
        highest_payout="corridor_hi",
        mortality_factor="mort_be_factor",
        **COSTS,
    ) | {
        "age": point.age_at_entry,
        "sex": point.sex,
        "years_in_force": point.duration_inforce,
        "opening_asset_share": point.asset_share_init,
        "opening_payout": point.smoothed_payout_init,
        "bonus_rate": point.bonus_rate,
        "fund_return": point.fund_return,
        "shareholders_part": 1 / with_profits.projection.shareholder_transfer_divisor,
        "mortality_file": with_profits.file("mort_table"),
    }


@pytest.mark.parametrize("number", [2, 4])
def test_with_profits_bond(with_profits, number):
    point = with_profits.point(number)
    inputs = with_profits_inputs(with_profits, point)
    inputs |= with_profits.assumptions(
        final_age="omega_age",
        death_multiple="death_benefit_factor",
        reduction_effect="mvr_deterrent_factor",
        waiting_effect="guarantee_imminent_factor",
        guarantee_take_up="guarantee_exercise_rate",
    ) | {
        "single_premium": point.premium_single,
        "opening_units": point.units * point.unit_price_init,
        "withdrawal_rate": point.wd_rate,
        "guarantee_year": point.guarantee_dates,
        "surrender_rate": with_profits.rows("lapse_table", chassis=point.chassis).lapse_rate.item(),
    }
    agree(
        monthly("uk_with_profits_bond", inputs, inputs["years_in_force"]),
        with_profits.cashflows(number),
        {
            "premiums": "premium",
            "claims_death": "death",
            "claims_surrender": "surrender_value guaranteed_value",
            "claims_maturity": "last_value",
            "withdrawals": "withdrawals",
            "expenses": "maintenance",
        },
    )


@pytest.mark.parametrize("number", [5, 6])
def test_with_profits_endowment(with_profits, number, tmp_path):
    point = with_profits.point(number)
    inputs = with_profits_inputs(with_profits, point) | {
        "term": point.policy_term,
        "sum_assured": point.sum_assured,
        "yearly_premium": point.premium_regular,
        "opening_bonuses": point.attaching_bonus,
        "bonus_discount_rate": with_profits.projection.surr_disc_rate,
        "surrender_file": saved(with_profits.rows("lapse_table", chassis=point.chassis), tmp_path),
    }
    agree(
        monthly("uk_with_profits_endowment", inputs, inputs["years_in_force"]),
        with_profits.cashflows(number),
        {
            "premiums": "premium",
            "claims_death": "death",
            "claims_surrender": "surrender_value",
            "claims_maturity": "maturity",
            "expenses": "maintenance",
        },
    )


@pytest.mark.parametrize(("number", "lapse_rise"), [(2, 0), (4, 0), (1, 0.5)])
def test_over_fifties(whole_of_life, number, lapse_rise, tmp_path):
    point, projection = whole_of_life.point(number), whole_of_life.projection
    projection.lapse_crossover_beta = lapse_rise
    growth = projection.rpi_rate if point.escalation == "rpi" else 0
    inputs = whole_of_life.assumptions(
        final_age="omega_age",
        accident_share="acc_share",
        overpaid_lapse_rise="lapse_crossover_beta",
        mortality_factor="mort_loading_o50",
        commission_rate="comm_init_rate",
        acquisition_cost="expense_acq_o50",
        yearly_cost="expense_maint_o50",
        inflation="inflation_rate",
    ) | {
        "age": point.entry_age,
        "sex": point.sex,
        "smoker": point.smoker,
        "sum_assured": point.sum_assured,
        "monthly_premium": point.premium_mth,
        "premium_months": point.cessation_months,
        "waiting_months": point.moratorium_months,
        "accident_multiple": 2 if point.variant_adb_2x else 1,
        "cover_growth": growth,
        "premium_growth": projection.esc_rpi_prem_mult * growth,
        "mortality_file": saved(whole_of_life.rows("mort_table", basis="population"), tmp_path),
        "lapse_file": saved(whole_of_life.rows("lapse_table", cell=point.cell), tmp_path),
    }
    agree(
        monthly("uk_over_fifties", inputs),
        whole_of_life.cashflows(number),
        {
            "premiums": "premium",
            "claims_death": "early_death death",
            "commissions": "commission",
            "expenses": "acquisition maintenance",
        },
    )


@pytest.mark.parametrize("number", [2, 5, 8])
def test_pension_annuity(annuity, number):
    point, projection = annuity.point(number), annuity.projection
    inputs = annuity.assumptions(
        final_age="omega_age",
        mortality_factor="annuitant_adj",
        improvement="improve_rate_base",
        fading_from_age="improve_flat_age",
        fading_to_age="improve_taper_age",
        **COSTS,
    ) | {
        "age": point.annuitant_age,
        "sex": point.annuitant_sex,
        "dependant_age": point.dependant_age if point.dependant_present else point.annuitant_age,
        "dependant_sex": point.dependant_sex if point.dependant_present else point.annuitant_sex,
        "price": point.purchase_price,
        "yearly_income": point.annual_income,
        "payments_a_year": point.frequency,
        "timing": point.timing,
        "escalation": projection.rpi_rate
        if point.escalation_type == "rpi_catchup"
        else point.escalation_rate,
        "dependant_share": point.dependant_pct,
        "protected_share": point.vp_pct,
        "health_rating": point.rating_multiplier,
        "table_age_in_years": point.start_year - projection.mort_table_year,
        "mortality_file": annuity.file("mort_table"),
    }
    agree(
        monthly("uk_pension_annuity", inputs),
        annuity.cashflows(number),
        {
            "annuity_payments": "income_in_advance income_in_arrears dependant_in_advance dependant_in_arrears",
            "claims_vp": "protection",
            "expenses": "maintenance dependant_maintenance",
        },
        ours_alone="premium",
    )


@pytest.mark.parametrize("number", [1, 4, 6])
def test_income_protection(number, tmp_path):
    with source("uklib", "income_protection") as lifelib:
        point, projection = lifelib.point(number), lifelib.projection
        growth = projection.rpi_rate if point.escalation == "RPI" else 0
        claims = lifelib.rows(
            "inception_table", sex=point.sex, occ_class=point.occ_class, deferred_weeks=point.deferred_weeks
        )
        inputs = lifelib.assumptions(yearly_claim_cost="expense_claim", **COSTS) | {
            "age": point.entry_age,
            "sex": point.sex,
            "expiry_age": point.expiry_age,
            "monthly_income": point.benefit_mth,
            "monthly_premium": point.premium_mth,
            "income_growth": growth,
            "premium_growth": projection.esc_prem_mult * growth,
            "mortality_file": lifelib.file("mort_table"),
            "claim_file": saved(claims, tmp_path),
            "ending_file": lifelib.file("termination_table"),
            "lapse_file": lifelib.file("lapse_table"),
        }
        columns = {
            "premiums": "instalment",
            "claims_benefit": "income",
            "expenses": "maintenance claim_handling",
            "net_cf": "net",
        }
        agree(monthly("uk_income_protection", inputs), lifelib.cashflows(number), columns)
