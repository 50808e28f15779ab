{{ preamble }}
{{ report.kind }} {{ report.title }} {{ report.version }} {{ report.fingerprint }} {{ report.fractional }}
{{ words.kind }} {{ words.contents }} {{ words.fingerprint }} {{ words.warning }} {{ report.warnings | join(" ") }}
{% for each in report.tables %}{{ each.source }} {% endfor %}
{% for each in report.headlines %}{{ each.label }} {{ each.value }} {% endfor %}
{% for each in report.flows %}{{ each.words }} {{ each.formula }} {% endfor %}
{% for each in report.sections %}{{ each.key }} {{ each.number }} {{ each.title }} {{ each.blocks[0].kind }} {% endfor %}
{{ sections.purpose }}
{{ sections.parameters }}
{{ sections.basis }}
{{ sections.values }}
{{ sections.equation }}
{{ sections.cashflows }}
{{ sections.reserves }}
{{ sections.premiums }}
{{ sections.guarantees }}
{{ sections.risk }}
{{ sections.sensitivity }}
{{ sections.signing }}
{{ sections.legend }}
{{ sections.periods }}
{{ sections.rates }}
{{ sections.source }}
{{ sections.tests }}
