{{ preamble }}
#set document(title: [{{ report.title }}], date: none)
#set text(font: "New Computer Modern", size: 10.5pt, lang: [{{ report.language }}].text)
#set par(justify: true)
#set page(paper: "a4", margin: (x: 23mm, y: 24mm), footer: context text(size: 0.8em, fill: grey, grid(
  columns: (1fr, auto),
  gutter: 2em,
  [{{ report.title }} · {{ report.fingerprint[:12] }}],
  counter(page).display("1 / 1", both: true),
)))
#show heading.where(level: 1): set text(size: 13.5pt, fill: accent)
#show heading.where(level: 1): set block(above: 1.9em, below: 0.9em)
#show heading.where(level: 2): set text(size: 11pt)
#show heading.where(level: 2): set block(above: 1.6em, below: 0.8em)

#text(fill: accent, tracking: 0.08em, upper[{{ report.kind }}])
#block(above: 1em, below: 1.2em, par(justify: false, text(size: 21pt, weight: "bold")[{{ report.title }}]))
#note[{{ report.file }} · productdsl {{ report.version }} · {{ words.fingerprint }} {{ report.fingerprint[:12] }}]
#grid(
  columns: (1fr,) * {{ (report.headlines | length | string) | safe }},
  gutter: 6pt, inset: 9pt, fill: tint,
{% for headline in report.headlines %}
  { set par(justify: false); text(size: 0.85em)[{{ headline.label }}] + block(above: 0.8em, text(size: 1.3em, weight: "bold")[{{ headline.value }}]) },
{% endfor %}
)
{% for warning in report.warnings %}
#warning[#strong[{{ words.warning }}] {{ warning }}]
{% endfor %}
#caption[{{ words.contents }}]
#block(height: {{ (((report.sections | length + 1) // 2 * 13.2) | string) | safe }}pt, columns(2, text(size: 0.9em, outline(title: none, depth: 1))))
{% for section in report.sections %}

{{ section }}
{% endfor %}
