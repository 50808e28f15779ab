"""Products that stretch the notation where the library does not: a basis, and flows to value on it."""

ONE = 'life a aged 40 on table("AT-49 M")\n'
TWO = ONE + 'life b aged 40 on table("AT-2000 Basic F")\n'
THREE = TWO + "life c aged 70 on makeham(0.00022, 2.7e-6, 1.124)\n"
LAPSES = ONE + "transition lapse of a from active to lapsed on by_year(10%, 5%) at end of quarter\n"
STATES = """life a aged 50 on gompertz(0.0003, 1.07)
transition accident of a from active to dead on exponential(0.002) continuously
transition sickness of a from active to sick on exponential(0.05) continuously
transition recovery of a from sick to active on exponential(0.4) continuously
transition death of a from sick to dead on exponential(0.06) continuously
"""

TEXTBOOK = """
benefit 1 yearly in advance from 5 years for 10 years while a is alive
benefit 2 yearly in arrears for 10.5 years while a is alive
benefit 1 yearly in advance for 10.5 years while a is alive
benefit year yearly in advance for 10 years while a is alive
benefit 3 * t yearly in arrears while a is alive
benefit year - 5 yearly in arrears from 5 years for 10 years while a is alive
benefit 11 - year yearly in advance for 10 years while a is alive
benefit 16 - year yearly in arrears from 5 years for 10 years while a is alive
benefit t yearly in advance for 10 years while a is alive
benefit year monthly in advance for 10 years while a is alive
benefit 1 quarterly in arrears from 3 years for 7 years while a is alive
benefit 1 monthly in advance from 7 months for 50 months while a is alive
benefit 1 yearly in advance from 6 months for 5 years while a is alive
benefit year every 2 years in arrears from 1 year for 9 years while a is alive
benefit t every 5 months in advance from 1 year for 4 years while a is alive
benefit 1 continuously from 2 years while a is alive
benefit t continuously for 10 years while a is alive
benefit year continuously for 10 years while a is alive
benefit 1 monthly in arrears for 10 years while a is dead
benefit year on death of a paid at end of year
benefit 21 - year on death of a within 20 years paid at end of year
benefit year - 2 on death of a from 2 years until 12 years paid immediately
benefit 11 - year on death of a within 10 years paid at end of quarter
benefit t on death of a within 10 years paid immediately
benefit 1 on death of a within 30 months paid at end of year
benefit 1 on death of a from 0.3 years until 5.7 years paid at end of half-year
benefit 1 on death of a within 3 years paid at start of month
benefit year at 7.5 years if a is alive
benefit 1 at 10 years if a is dead
benefit 1 at 4 years certain
benefit year monthly in arrears from 12 years for 5 years if a is alive at 10 years
benefit year - 10 yearly in advance from 10 years for 5 years if a is alive at 10 years
benefit if t < 3 then 1 else max(2, 7 - t) * exp(-t / 9) monthly in advance for 8 years while a is alive
benefit by_year(3, 2, t) quarterly in arrears for 5 years certain
"""
REFUNDS = """
premium 1 yearly in advance for 5 years while a is alive
premium year monthly in arrears from 1 year for 3 years while a is alive
premium 1 quarterly in advance from 2 years for 2 years while a is alive
premium 2 at issue
premium 4 at 3 years if a is alive
benefit premiums_paid on death of a within 8 years paid at end of year
benefit premiums_paid(3%) on death of a within 4 years paid immediately
benefit premiums_paid(3%) at 3 years if a is alive
benefit 1% * premiums_paid half-yearly in advance for 6 years while a is alive
benefit 1% * premiums_paid half-yearly in arrears for 6 years while a is alive
benefit 1% * premiums_paid continuously for 6 years while a is alive
"""
SEVERAL = """
benefit 1 monthly in advance from 5 years for 10 years while a is alive or b is alive
benefit 1 continuously for 20 years while a is alive and b is alive
benefit 1 yearly in advance for 30 years while a is dead and b is alive
benefit 1 yearly in arrears while (a is dead or c is dead) and b is alive
benefit 1 yearly in advance while a is dead and c is dead and b is alive
benefit 1 quarterly in advance for 30 years while a is dead or c is dead
benefit 1 yearly in advance for 40 years while (a is alive and b is dead) or (a is dead and b is alive)
benefit 1 at 30 years if a is alive or (b is alive and c is alive)
benefit 1 monthly in arrears from 20 years for 20 years while a is dead and b is alive if a is alive at 20 years
benefit 1 yearly in advance from 20 years for 9 years
  while a is dead or c is alive if b is alive or c is alive at 10 years
benefit year on first death of a, b within 20 years paid at end of year
benefit 1 on first death within 20 years paid immediately
benefit 1 on last death of a, c within 40 years paid at end of quarter
benefit 1 on last death within 50 years paid immediately
benefit 1 on death of a if b is alive within 20 years paid at end of year
benefit 1 on death of a if c is dead within 30 years paid immediately
benefit 1 on death of a if b is alive or c is alive within 30 years paid at end of year
"""
BRIEF = """
premium P monthly in advance for 10 years while a is alive
benefit 5 continuously from 2 years for 6 years while a is alive
benefit year quarterly in arrears from 6 months for 6 years while a is alive
benefit 3 monthly in arrears for 10 years while a is dead
benefit 100 on death of a within 10 years paid immediately
benefit 50 on death of a within 10 years paid at end of month
benefit 100 at 10 years if a is alive
solve P
"""
CASES = {
    "textbook": ONE + "interest 4%" + TEXTBOOK,
    "textbook by Woolhouse": ONE + "interest 4%\nfractional woolhouse" + TEXTBOOK,
    "textbook at a fractional age": ONE.replace("40", "40.3") + "interest force 0.04" + TEXTBOOK,
    "refunds": ONE + "interest 4%" + REFUNDS,
    "refund of continuous premiums": ONE + """interest 4%
premium P continuously from 1 year for 5 years while a is alive
benefit premiums_paid + premiums_paid(2%) on death of a within 8 years paid at end of year
benefit 1 at 8 years if a is alive
solve P""",
    "the reserve of another state": ONE + """interest 4%
benefit 1 yearly in advance for 9 years while a is dead
benefit 2% * reserve yearly in arrears for 9 years while a is dead""",
    "three lives": THREE + "interest 4%" + SEVERAL,
    "two lives by Woolhouse": TWO + """interest 4%
fractional woolhouse
benefit 1 monthly in advance from 5 years for 10 years while a is alive or b is alive
benefit 1 monthly in arrears while a is dead and b is alive
benefit 1 monthly in arrears from 20 years for 20 years while b is dead if a is alive at 20 years""",
    "constant force": ONE + "interest 4%\nfractional constant_force" + BRIEF,
    "no interest": ONE + "interest 0" + BRIEF,
    "negative interest": ONE + "interest -1%" + BRIEF,
    "stepped interest": ONE + "interest by_year(3%, 4%, 5%)" + BRIEF,
    "spot curve": ONE + "interest spot 3% + 0.002 * t" + BRIEF,
    "three terms": "life a aged 60 on gompertz(0.0003, 1.07)\ninterest 4%\nfractional woolhouse3" + BRIEF,
    "select": 'life a aged 40 on select(rates(0.001, 0.0015), table("AT-49 M"))\ninterest 4%' + BRIEF,
    "adjusted": 'life a aged 40 on shifted(scaled(table("AT-83 M"), 120%), -3)\ninterest 4%' + BRIEF,
    "open table": "life a aged 40 on rates_from_age(40" + ", 0.01" * 10 + ")\ninterest 4%" + BRIEF,
    "the end of the table": ONE.replace("40", "103") + "interest 4%" + BRIEF,
    "unknown rate": ONE + "interest i" + BRIEF.replace("P ", "1.7 ").replace("solve P", "solve i between 0 and 2"),
    "unknown named like an index": ONE + "interest 4%" + BRIEF.replace("P", "k"),
    "unknown benefit": ONE + "interest 4%" + BRIEF.replace("premium P", "premium 9").replace("100", "P"),
    "no flows": ONE + "interest 4%",
    "rounded": ONE + "interest 4%" + BRIEF.replace("solve P", "solve P rounded to 0.05"),
    "loaded": ONE + "interest 4%" + BRIEF.replace("solve P", "solve P so that epv(premiums) / epv(benefits) = 1.2"),
    "lapses": LAPSES + """decrements independent
interest 4%
premium P yearly in advance for 10 years while a is active
benefit 80% * premiums_paid on lapse of a within 10 years paid immediately
benefit 1 on lapse of a from 0.25 years until 5.1 years paid at end of year
benefit 10% * reserve on lapse of a within 10 years paid immediately
benefit 10 + reserve on death of a within 10 years paid at end of year
benefit 10 at 10 years if a is active
solve P""",
    "states": STATES + """interest 4%
premium P continuously for 10 years while a is active
benefit 1 monthly in arrears for 10 years while a is sick
benefit 1 on sickness of a within 10 years paid at end of year
benefit 1 on accident of a within 10 years paid immediately
benefit 1 on death of a within 10 years paid immediately
benefit 1 on death of a if a is sick within 10 years paid at end of quarter
benefit 1 yearly in advance from 5 years for 5 years while a is active if a is sick at 5 years
benefit 1 at 10 years if a is alive
solve P""",
    "accounts, labels and values": ONE + """interest 4%
let growth = 3%
basis tariff
  let growth = 1%
  interest 2%
account fund = 10
add paid_in: 5 + year to fund yearly in advance for 10 years
add credited: growth * fund to fund quarterly in arrears for 10 years
notional unit: 1 yearly in advance for 15 years while a is alive
premium P yearly in advance for 10 years while a is alive
benefit fund on death of a within 10 years paid at start of year
benefit fund + credited on death of a within 10 years paid at end of quarter
benefit fund - fund(t) + paid_in yearly in advance for 10 years while a is alive
benefit under(tariff, fund(t)) yearly in arrears for 10 years while a is alive
benefit epv(unit, t) + 2 * under(tariff, epv(unit, t)) on death of a within 10 years paid at end of year
benefit rate_at(table("AT-49 M"), attained_age) yearly in advance for 10 years while a is alive
solve P""",
    "windows, shares and rates read at each move": ONE + """interest 4%
transition lapse of a from active to lapsed on (if t < 2.5 then 20% else fund / 100)
  at end of quarter from 1 year until 6 years
transition option of a from active to lapsed on 15% at 30 months
transition accident of a from active to dead on exponential(0.02) continuously from 2 years until age 45
decrements independent
account fund = 1
add 1 to fund yearly in advance for 10 years
premium P monthly in advance for 10 years while a is active
benefit t on lapse of a within 10 years paid immediately
benefit t on option of a within 10 years paid immediately
benefit 1 on accident of a within 10 years paid immediately
solve P""",
    "claims paid as a series": ONE + """interest 4%
premium P yearly in advance for 10 years while a is alive
benefit pension: 20 on death of a within 10 years paid monthly in advance from end of month for 5 years certain
benefit income: 1.02 ^ t on death of a within 10 years paid yearly in arrears from end of year until 12 years certain
solve P""",
}  # fmt: skip
