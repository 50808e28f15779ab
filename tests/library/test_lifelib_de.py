"""The German examples against lifelib's delib, on lifelib's inputs."""

import pytest
from library.lifelib_models import agree, monthly, saved, source_fixture

pytestmark = pytest.mark.slow


unit_linked = source_fixture("delib", "fondsgebundene_rentenversicherung")
endowment = source_fixture("delib", "kapitallebensversicherung")
index_linked = source_fixture("delib", "indexpolice")
term = source_fixture("delib", "risikolebensversicherung")


@pytest.mark.parametrize("point", [2, 8, 9])
def test_unit_linked(unit_linked, point, tmp_path):
    lifelib, settings = unit_linked, unit_linked.projection
    policy = lifelib.point(point)
    charges = lifelib.row("charge_table", charge_id=policy.charge_id)
    returns = lifelib.rows("fund_scenario_table", scenario_id=policy.scenario_id)
    covers = {"prem_return": "premiums", "fund": "fund", "pct_fund": "multiple", "sum_assured": "sum"}
    inputs = {
        "age": policy.entry_age,
        "retirement_age": policy.annuity_age,
        "instalment": policy.prem_pp,
        "months_between_premiums": policy.prem_mode_months,
        "premium_term": policy.prem_term_y,
        "paid_up_after_months": policy.pup_month or 12 * policy.prem_term_y,
        "premium_growth": policy.dynamik_rate,
        "top_up": policy.topup_amount,
        "top_up_after_months": policy.topup_month,
        "withdrawal": policy.wd_amount,
        "withdrawal_month": policy.wd_month + 1,
        "death_cover": covers[policy.db_form],
        "fund_multiple": policy.db_pct,
        "sum_assured": policy.sum_assured,
        "de_risking_months": settings.glide_months if policy.ablauf_flag else 0,
        "acquisition_charge": charges.alpha_rate,
        "single_premium_charge": charges.zuzahlung_charge_rate,
        "premium_charge": charges.beta_rate,
        "fund_charge": charges.gamma_rate_ann,
        "monthly_fee": charges.policy_fee_mth,
        "surrender_charge": charges.stornoabzug_rate,
        "mortality_file": saved(lifelib.rows("mort_table"), tmp_path, age="age", qx="qx_tariff"),
        "returns_file": saved(
            returns, tmp_path, year="policy_year", costs="ter_ann", **{"return": "gross_return_ann"}
        ),
        "lapse_file": saved(lifelib.rows("lapse_table"), tmp_path, year="policy_year", rate="lapse_rate"),
        "mortality_share": settings.mort_be_factor,
        "money_market_return": settings.mmkt_return_ann,
        "issue_cost": settings.expense_issue,
        "monthly_cost": settings.expense_maint_mth,
        "inflation": settings.expense_infl,
        "death_cost": settings.expense_claim,
        "surrender_cost": settings.expense_surr,
        "retirement_cost": settings.expense_annuitisation,
        "initial_commission": settings.comm_acq_rate,
        "renewal_commission": settings.comm_renew_rate,
    }
    columns = {
        "premiums": "instalments extra",
        "claims_death": "death",
        "claims_lapse": "surrender",
        "claims_maturity": "retirement",
        "withdrawals": "partial_surrender",
        "expenses": "issuing upkeep death_handling surrender_handling retirement_handling",
        "commissions": "first_commission commission",
    }
    agree(monthly("de_unit_linked", inputs), lifelib.cashflows(point), columns)


@pytest.mark.parametrize("point", [4, 8, 9])
def test_endowment(endowment, point, tmp_path):
    lifelib, settings = endowment, endowment.projection
    policy = lifelib.point(point)
    costs = lifelib.row("cost_table", cost_id=policy.cost_id)
    frequency = lifelib.row("freq_loading_table", prem_freq=policy.prem_freq)
    surplus = lifelib.rows("surplus_rate_table", scenario_id=policy.scenario_id)
    uses = {"ansammlung": "deposit", "bonus": "bonus", "beitragsverrechnung": "rebate"}
    inputs = {
        "age": policy.issue_age,
        "sex": policy.sex,
        "term": policy.policy_term,
        "premium_term": policy.prem_term,
        "sum_assured": policy.sum_assured,
        "death_share": policy.death_ratio,
        "instalments": frequency.instalments,
        "instalment_loading": frequency.prem_freq_load if policy.unterjaehrig_form == "unecht" else 1,
        "surplus_use": uses[policy.surplus_use],
        "guaranteed_rate": policy.rechnungszins,
        "acquisition_loading": costs.alpha_rate,
        "zillmer_rate": costs.alpha_rate * policy.zillmer_on,
        "premium_loading": costs.beta_rate,
        "sum_loading": costs.gamma_rate,
        "mortality_file": saved(
            lifelib.rows("mort_table"), tmp_path, sex="sex", age="age", qx="mort_rate_1st"
        ),
        "surplus_file": saved(
            surplus, tmp_path, year="policy_year", declared="decl_rate", deposit="ans_rate", final="term_rate"
        ),
        "lapse_file": saved(
            lifelib.rows("lapse_table"), tmp_path, year="policy_year", rate="lapse_rate", charge="storno_rate"
        ),
        "mortality_share": settings.mort_be_factor,
        "suicide_share": settings.suicide_share,
        "issue_cost": costs.acq_expense,
        "yearly_cost": costs.maint_expense,
        "inflation": costs.expense_infl,
        "claim_cost": costs.claim_expense,
        "initial_commission": costs.comm_init_rate,
        "renewal_commission": costs.comm_renew_rate,
    }
    columns = {
        "premiums": "payments",
        "claims_death": "death",
        "claims_lapse": "surrender",
        "claims_maturity": "maturity",
        "expenses": "issuing upkeep death_handling surrender_handling maturity_handling",
        "commissions": "first_commission commission",
    }
    agree(monthly("de_endowment", inputs), lifelib.cashflows(point), columns)


@pytest.mark.parametrize("point", [2, 9, 10])
def test_index_linked(index_linked, point, tmp_path):
    lifelib, settings = index_linked, index_linked.projection
    policy = lifelib.point(point)
    years = lifelib.rows("index_param_table", index_id=policy.index_id)[["t", "cap", "quote"]]
    years = years.merge(lifelib.rows("election_table", elect_id=policy.elect_id)[["t", "w"]])
    years = years.merge(lifelib.rows("surplus_rate_table")[["t", "surplus_rate"]])
    years = years.merge(lifelib.rows("lapse_table")[["t", "lapse_rate"]]).assign(year=lambda rows: rows.t + 1)
    returns = (
        lifelib.rows("index_return_table", index_id=policy.index_id)
        .filter(regex=r"^m\d\d$")
        .to_numpy()
        .ravel()
    )
    months = {"month": range(1, len(returns) + 1), "gain": returns}
    inputs = {
        "age": policy.entry_age,
        "sex": policy.sex,
        "retirement_age": policy.ann_start_age,
        "yearly_premium": policy.prem_gross_pp,
        "premium_term": policy.prem_term_y,
        "instalment_loading": lifelib.row("freq_load_table", prem_freq=policy.prem_freq).freq_load,
        "guaranteed_rate": policy.guar_rate,
        "guaranteed_share": policy.guar_level,
        "death_share": policy.death_min_rate,
        "payoff": {"cap": "cap", "quote": "participation"}[policy.payoff_form],
        "acquisition_charge": settings.acq_cost_rate,
        "premium_charge": settings.exp_prem_rate,
        "savings_charge": settings.exp_av_rate,
        "surrender_charge": settings.storno_rate * policy.surr_charge_on,
        "mortality_file": saved(lifelib.rows("mort_table"), tmp_path, sex="sex", age="age", qx="qx"),
        "index_file": saved(months, tmp_path, month="month", gain="gain"),
        "yearly_file": saved(
            years,
            tmp_path,
            year="year",
            cap="cap",
            participation="quote",
            staked="w",
            surplus="surplus_rate",
            lapses="lapse_rate",
        ),
        "acquisition_cost": settings.acq_expense_rate,
        "yearly_cost": settings.exp_fixed_pp,
        "inflation": settings.exp_infl,
    }
    columns = {
        "premiums": "payments",
        "claims_death": "death",
        "claims_lapse": "surrender",
        "claims_maturity": "retirement",
        "expenses": "acquisition upkeep",
    }
    agree(monthly("de_index_linked", inputs), lifelib.cashflows(point), columns)


@pytest.mark.parametrize("point", [4, 8, 11])
def test_term(term, point, tmp_path):
    lifelib, settings = term, term.projection
    policy = lifelib.point(point)
    frequency = lifelib.row("freq_loading_table", prem_freq=policy.prem_freq)
    mortality = lifelib.rows("mort_table", table_id=policy.mort_table_id)
    cover = lifelib.rows("benefit_schedule", schedule_id=policy.benefit_schedule_id)
    inputs = {
        "age": policy.issue_age,
        "sex": policy.sex,
        "smoker": policy.smoker,
        "term": policy.policy_term,
        "premium_term": policy.prem_term,
        "sum_assured": policy.sum_assured,
        "rating": policy.rating_factor,
        "instalments": frequency.instalments,
        "instalment_loading": frequency.prem_freq_load,
        "guaranteed_rate": settings.rechnungszins,
        "safety_margin": settings.sicherheitszuschlag_m,
        "surplus_share": 0 if policy.surplus_form == "keine" else settings.surplus_share,
        "acquisition_loading": settings.zillmer_rate,
        "premium_loading": settings.beta_tariff,
        "sum_loading": settings.gamma_rate,
        "mortality_file": saved(mortality, tmp_path, sex="sex", smoker="smoker", age="age", qx="mort_rate"),
        "cover_file": saved(cover, tmp_path, year="policy_year", share="benefit_factor"),
        "lapse_file": saved(lifelib.rows("lapse_table"), tmp_path, year="policy_year", rate="lapse_rate"),
        "suicide_share": settings.suicide_share,
        "collection_cost": settings.maint_prem_pct,
        "inflation": settings.expense_infl,
        "claim_cost": settings.claim_expense,
        "initial_commission": settings.comm_rate_init,
        "renewal_commission": settings.comm_rate_renew,
    }
    columns = {
        "premiums": "payments",
        "claims_death": "death",
        "expenses": "issuing upkeep collection death_handling",
        "commissions": "first_commission commission",
    }
    agree(monthly("de_term", inputs, policy.duration_y), lifelib.cashflows(point), columns)
