"""Products that the library lacks. Each must be fully live, unless `PASTED` says why not."""

import random

ONE = 'input age = 60\nlife x aged age on table("AT-49 M")\ninterest 4%\n'
TWO = ONE + 'life y aged 57.25 on table("AT-2000 Basic F")\n'
TERM = """
premium P yearly in advance for 4 years while x is active
benefit 1000 on death of x within 4 years paid at end of year
"""
ENDOWMENT = TERM + "benefit maturity: 800 at 4 years if x is active\n"
LAPSE = "transition lapse of x from active to lapsed on by_year(10%, 5%) "
FUND = """
account fund = 50
add 95% * P to fund yearly in advance for 4 years
take cost: rate_at(table("AT-49 M"), attained_age) / 12 * max(0, 1000 - fund) from fund monthly in advance for 4 years
add 0.3% * fund to fund monthly in arrears for 4 years
premium P yearly in advance for 4 years while x is active
benefit max(1000, fund) on death of x within 4 years paid at end of month
benefit fund at 4 years if x is active
input P = 200
"""
FILES = {
    "tariff.csv": "class,term,year,rate\n"
    + "".join(
        f"{name},{term},{year},{term + year}\n" for name in "AB" for term in (4, 5) for year in range(1, 6)
    ),
    "by_sex.csv": "sex,age,qx\n"
    + "".join(f"{sex},{age},0.0{age}\n" for sex in "FM" for age in range(55, 70)),
    "curve.csv": "t,rate\n0,0.02\n1.5,0.03\n10,0.045\n",
    "select.csv": "age,1,2,ultimate\n"
    + "".join(f"{age},0.00{age},0.01{age},0.02{age}\n" for age in range(55, 70)),
}

CASES = {
    "a file that is not named": 'input file = ""\n' + ONE + TERM
    + 'expense (if file == "" then 5 else lookup(file, year)) yearly in advance for 4 years while x is alive\nsolve P',
    "a fund": ONE + FUND,
    "a fund that lapses spike on": ONE + FUND + "decrements independent\n"
    "transition lapse of x from active to lapsed on (if fund > 500 then 20% else 5%) at end of month\n"
    "benefit 90% * fund on lapse of x within 4 years paid at start of month",
    "named keys and bands": 'input sex = "F"\ninput class = "B"\ninput cover = 2\ninterest 4%\n'
    'life x aged 60 on table("by_sex.csv", sex = sex)\n' + TERM
    + 'expense lookup("tariff.csv", class = class, term = 4, year = year) * band("curve.csv", cover * t)\n'
    "  yearly in advance for 4 years while x is alive\nsolve P",
    "thirteenth payment": ONE + "premium P at issue\nbenefit if t - floor(t) == 11 / 12 then 2000 else 1000\n"
    "  monthly in advance for 30 years while x is alive\nsolve P",
    "months compared": ONE + "premium P at issue\nbenefit (if 12 * (t - floor(t)) <= 1 then 5 else 1)\n"
    "  + (if t - floor(t) < 7 / 12 then 3 else 0) + (if t - year + 1 != 1 / 12 then 2 else 0)\n"
    "  monthly in advance for 20 years while x is alive\nsolve P",
    "look-up that ends": 'life x aged 66 on closed(lookup("select.csv", attained_age, "ultimate"))\ninterest 4%\n'
    "premium P at issue\nbenefit 1 yearly in advance while x is alive\nsolve P",
    "dependent rates and monthly lapses": ONE + LAPSE + "at end of month\ndecrements dependent\n"
    "transition illness of x from active to ill on 3% continuously\n" + TERM + "solve P",
    "improved between birthdays": 'life x aged 80.25 on improved(table("AT-49 M"), 5%, 2000, 2002)\ninterest 4%\n'
    + TERM + "solve P",
    "a scale that changes sign": 'life x aged 60 on improved(table("AT-49 M"),\n'
    + "  select(rates_from_age(60, 1%, -2%), -1%), 2000, 2002)\ninterest 4%\n" + TERM + "solve P",
    "a scale by year": 'life x aged 60 on improved(table("AT-49 M"), 2% - year / 1000, 2000, 2005)\ninterest 4%\n'
    + TERM + "solve P",
    "guard in a condition": ONE + "input n = 0\nexpense if n > 0 and 10 / n > 1 then 1 else 2 at issue\n"
    + TERM + "solve P",
    "age alone": ONE + ENDOWMENT + "solve P",
    "given unknown": ONE + "input P = 190\n" + ENDOWMENT + "solve P",
    "no flows": ONE,
    "all at issue": ONE + "premium P at issue\nexpense 50 at issue\nsolve P",
    "no life": "interest by_year(2%, 3%)\npremium P every 7 months in arrears for 3 years certain\n"
    "benefit premiums_paid(1%) + 100 * year at 3.3 years certain\nsolve P",
    "long periods": ONE + "premium P * year every 2 years in arrears for 7 years while x is alive\n"
    "benefit 10 * t + premiums_paid(3%) every 18 months in advance for 6 years while x is alive\n"
    "benefit 500 on death of x from 0.5 years until 6.3 years paid at end of half-year\nsolve P",
    "rounded up": ONE + ENDOWMENT + "solve P rounded to 5 so that epv(premiums) >= 1.2 * epv(benefits)",
    "rounded down": ONE + ENDOWMENT + "solve P rounded to 0.5 so that reserve(0) >= 30",
    "reserve target": ONE + ENDOWMENT + "solve P between 0 and 900 so that reserve(1.5) = 400 * discount(2)",
    "retrospective target": ONE + ENDOWMENT + "solve P so that retrospective(3) = 700",
    "net target": ONE + ENDOWMENT + "expense 9 at issue\nsolve P so that epv(premiums) = 1.1 * epv(maturity, 2)",
    "followers": ONE + "input cover = 500\ninput bonus = cover / 10\ninput fee = 3% * P\nrequire P > 1\n"
    + TERM + "benefit bonus + cover at 4 years if x is alive\nexpense fee at issue\nsolve P",
    "shared literal": 'let r = 3%\nlet n = 3\nlife x aged 50 on table("AT-49 M")\ninterest r\n'
    "premium P yearly in advance for n years while x is alive\n"
    "benefit n + premiums_paid(r) on death of x within n years paid at end of year\nsolve P",
    "arithmetic": ONE + "input k = 2\npremium P at issue\n"
    "benefit (if t < 1.5 and not year == 1 or t >= 3 then -t ^ k + 30 else floor(12 * t) - (k - t))"
    " + round(sqrt(t) / (k / 3), 2) + 2 ^ -t + abs(ln(1 + t) - exp(-t)) - min(t, k, 3) * -k\n"
    "  quarterly in advance for 4 years while x is alive\nsolve P",
    "awkward names": 'input r = 3%\ninput R = 2\ninput q1 = 5\ninput prêmio = 7\ninput premio = 8\ninput sum = 9\n'
    'input node = 4\ninput λ = 6\nlife x aged 50 on table("AT-49 M")\ninterest r\npremium c at issue\n'
    "benefit R + q1 + prêmio + premio + sum + node + λ on death of x within 2 years paid immediately\nsolve c",
    "spot curve": 'life x aged 60.5 on table("AT-49 M")\ninterest spot interpolate("curve.csv", t)\n' + TERM
    + "benefit 70 on death of x within 3 years paid at start of quarter\nsolve P",
    "stepped force": 'life x aged 60.5 on table("AT-49 M")\ninterest force by_year(2%, 3%, 5%)\n' + TERM
    + "benefit 70 * t on death of x within 3 years paid immediately\nsolve P",
    "select table": 'input age = 58\nlife x aged age on table("select.csv", "select by issue age")\ninterest 3%\n'
    + ENDOWMENT + "solve P",
    "open table": "life x aged 40 on rates(0.1, 0.2)\ninterest 3%\npremium P at issue\n"
    "benefit 10 yearly in advance from 2 years for 5 years if x is alive at 2 years\nsolve P",
    "closed list": "life x aged 40.75 on closed(rates_from_age(40, 0.1, 0.2, 0.3))\ninterest 3%\n"
    "premium P monthly in advance while x is alive\nbenefit 10 on death of x paid at end of quarter\nsolve P",
    "table's end": 'life x aged 104.5 on table("AT-49 M")\ninterest 3%\nfractional constant_force\n'
    'life y aged 106 on table("AT-49 M")\npremium P at issue\n'
    "benefit 10 on death of x if y is alive paid at end of year\nbenefit 5 on last death paid immediately\nsolve P",
    "scaled to an early end": 'life x aged 100 on scaled(table("AT-49 M"), 165%)\ninterest 3%\n'
    "premium P yearly in advance while x is alive\nbenefit 10 on death of x paid at end of year\nsolve P",
    "refund of the reserve": ONE + "premium P quarterly in advance for 3 years while x is alive\n"
    "benefit 80% * reserve on death of x within 3 years paid at end of year\n"
    "benefit 100 yearly in advance from 2.5 years for 3 years if x is alive at 2.5 years\nsolve P",
    "dividend": ONE + ENDOWMENT + "benefit 2% * reserve yearly in arrears for 3 years while x is alive\nsolve P",
    "reserve of two": TWO + ENDOWMENT + "benefit 50% * reserve on death of y within 4 years paid at end of year\n"
    "solve P",
    "surrender": ONE + LAPSE + "at end of quarter\ndecrements independent\n" + ENDOWMENT
    + "benefit 90% * reserve on lapse of x within 4 years paid immediately\nsolve P",
    "competing lapse": TWO + LAPSE + "continuously\ndecrements independent\n" + ENDOWMENT
    + "benefit 60% * premiums_paid on lapse of x if y is alive within 4 years paid at end of month\nsolve P",
    "dependent rates": ONE + LAPSE + "at end of year\ndecrements dependent\nfractional constant_force\n"
    "transition accident of x from active to dead on 0.002 continuously\n" + ENDOWMENT
    + "benefit 300 on accident of x within 4 years paid immediately\nsolve P",
    "dependent rates between birthdays": TWO + "life z aged 70 on exponential(0.3)\ndecrements dependent\n"
    "transition accident of y from active to dead on 0.02 continuously\npremium P at issue\n"
    "benefit 300 on accident of y if z is alive within 3 years paid at end of year\nsolve P",
    "yearly recovery": ONE + "decrements dependent\n"
    "transition sickness of x from active to sick on 5% at end of year\n"
    "transition recovery of x from sick to active on 30% at end of year\n"
    "transition late of x from sick to dead on 10% continuously\n" + TERM
    + "benefit 100 half-yearly in arrears for 4 years while x is sick\nsolve P",
    "test and condition": TWO + "premium P yearly in advance for 2 years while x is alive\n"
    "benefit 10 quarterly in arrears from 2 years for 3 years while x is dead and y is alive if x is alive at 2 years\n"
    "benefit 7 yearly in advance from 3 years for 2 years if x is alive or y is alive at 1.5 years\nsolve P",
    "continuous Woolhouse": TWO + "fractional woolhouse3\npremium P continuously for 3.5 years while x is alive\n"
    "benefit 10 quarterly in arrears for 4 years while x is dead or y is dead\nsolve P",
    "continuous premiums returned": ONE + "premium P continuously for 3 years while x is alive\n"
    "benefit 50 + 30% * premiums_paid(2%) at 3 years if x is alive\nsolve P",
    "solved for interest": 'life x aged 60 on table("AT-49 M")\ninterest i\ninput P = 180\n' + ENDOWMENT
    + "solve i between 0 and 1",
    "solved for a term": ONE + "premium 100 at issue\nbenefit 30 continuously for n years while x is alive\n"
    "solve n between 0 and 10",
    "reserve in advance": ONE + ENDOWMENT + "expense 1% * reserve yearly in advance for 4 years while x is alive\n"
    "solve P",
    "steps inside an integral": ONE + "premium P at issue\n"
    "benefit 10 * floor(3 * t) on death of x within 2 years paid immediately\nsolve P",
    "no value in a spreadsheet": ONE + "input k = 0\npremium P at issue\nbenefit k ^ k at 1 year if x is alive\n"
    "solve P",
}  # fmt: skip
PASTED = {
    "a scale by year": "scale",
    "reserve in advance": "circular",
    "steps inside an integral": "uneven",
    "no value in a spreadsheet": "unusual",
}
NOT_LINEAR = {
    "solved for interest": "sought",
    "solved for a term": "pasted",
    "no value in a spreadsheet": "pasted",
}

MORTALITIES = [
    ('table("AT-49 M")', 61.4),
    ('scaled(shifted(table("AT-2000 Basic M"), 2), 130%)', 70.25),
    ('blended(table("AT-49 M"), table("AT-49 F"), 40%)', 66.8),
    ('select(rates(0.004, 0.008), table("AT-49 M"))', 63),
    ('improved(table("AT-49 F"), 1.5%, 2000, 2020)', 72),
    ("makeham(0.00022, 2.7e-6, 1.124)", 80.5),
    ("scaled(shifted(gompertz(3e-5, 1.1), -2.5), 120%)", 75),
    ("weibull(1.5e-11, 5)", 64.1),
    ("uniform(100)", 97.5),
    ("force(0.002 * 1.05 ^ (attained_age - 40))", 55),
    ("0.01 * year", 50.5),
]
METHODS = ["", "udd", "constant_force", "woolhouse", "woolhouse3"]
FREQUENCIES = ["yearly", "half-yearly", "quarterly", "every 5 months"]
STATUSES = ["x is alive", "x is alive or y is alive", "x is dead and y is alive", "y is dead"]
EVENTS = ["death of x", "first death", "last death", "death of y if x is alive", "death of y if x is dead"]


def generated(seed):
    """Two lives, with each mortality and method in turn and the rest drawn at random."""
    pick = random.Random(seed).choice
    (first, x), (second, y) = MORTALITIES[seed % len(MORTALITIES)], pick(MORTALITIES[:8])
    method = METHODS[seed % len(METHODS)]
    return f"""
life x aged {x} on {first}
life y aged {y} on {second}
interest {pick(["3%", "force 4%", "by_year(2%, 5%)", "spot by_year(2%, 3%, 3.5%)"])}
{method and f"fractional {method}"}
premium P * by_year(1, 1.1) {pick(FREQUENCIES)} in {pick(["advance", "arrears"])} for 2 years while x is alive
benefit 100 * 1.02 ^ t {pick(FREQUENCIES)} in {pick(["advance", "arrears"])}
  from {pick([0, 0.75])} years until {pick([3, 3.4])} years while {pick(STATUSES)}
benefit by_year(900, 700) on {pick(EVENTS)} within {pick([3, 2.5])} years
  paid at end of {pick(["year", "half-year", "quarter"])}
benefit 20% * premiums_paid({pick(["0", "3%"])}) on death of x within 2 years paid at end of year
benefit 50 yearly in arrears from 1 year for 2 years if y is alive at 1 year
solve P
""".lstrip()


CASES |= {f"generated {seed}": generated(seed) for seed in range(11)}
