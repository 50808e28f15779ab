#let accent = rgb("17507e")
#let grey = rgb("5b6673")
#let tint = rgb("f3f6f9")
#let hairline = 0.4pt + rgb("c9d0d8")
#let digits(text) = text.clusters().map(each => math.class("normal", each)).join()
#let nothing = math.class("normal", box())
#let annuityangle(body) = math.class("normal", box(
  stroke: (top: 0.45pt, right: 0.45pt),
  inset: (top: 1.2pt, left: 0.4pt, right: 1.1pt),
  outset: (bottom: 0.6pt),
  text(top-edge: "bounds", bottom-edge: "baseline", $script(body)$),
)) + h(0.6pt)
#let number(body) = text(fill: grey, weight: "regular", body) + h(0.7em)
#let lead(body) = block(sticky: true, body)
// Gives a section's last paragraph something to stick to.
#let ending = block(height: 0pt, width: 100%, above: 0pt, below: 0pt, hide[.])
#let note(body) = block(text(size: 0.9em, fill: grey, body))
#let warning(body) = block(width: 100%, inset: 8pt, fill: rgb("fdf3e7"), stroke: (left: 2pt + rgb("b4540a")), body)
#let caption(body) = block(sticky: true, above: 1.5em, below: 0.7em, text(size: 0.92em, weight: "bold", body))
#let formula(body) = block(inset: (left: 1.5em), above: 1.1em, below: 1.1em, width: 100%, {
  show math.equation: set text(top-edge: "bounds", bottom-edge: "bounds")
  par(hanging-indent: 2em, leading: 0.9em, justify: false, body)
})
#let figures(kinds, title, header, body, footer) = {
  let kinds = kinds.clusters()
  let prose = kinds.last() == "w"
  if title != none { caption(title) }
  set text(size: if kinds.len() > 6 { 0.8em } else { 0.9em })
  set par(justify: false)
  block(breakable: body.len() > (if prose { 8 } else { 17 }) * kinds.len(), table(
    columns: kinds.enumerate().map(((index, kind)) => if prose and index == kinds.len() - 1 { 1fr } else { auto }),
    align: (x, y) => (if kinds.at(x) == "r" { right } else { left }) + (if y == 0 and header.len() > 0 { bottom } else { top }),
    inset: (x: 6pt, y: if "w" in kinds { 5pt } else { 3.2pt }),
    stroke: (x, y) => if "w" in kinds and y > 0 { (top: hairline) },
    fill: (x, y) => if "w" not in kinds and calc.even(y) and y > 0 { tint },
    table.hline(stroke: 0.7pt),
    ..if header.len() > 0 { (table.header(..header.map(strong), table.hline(stroke: 0.4pt)),) },
    ..body,
    ..if footer.len() > 0 { (table.hline(stroke: 0.4pt), ..footer.map(strong)) },
    table.hline(stroke: 0.7pt),
  ))
}
#let chart(picture, title) = block(breakable: false, above: 1.5em, below: 1.5em, {
  image(bytes(picture), format: "svg", width: 100%)
  block(above: 0.6em, note(title))
})
#let listing(source, title) = caption(title) + block(width: 100%, fill: tint, inset: 8pt, {
  set par(justify: false)
  text(size: 0.9em, raw(source, block: true))
})
#let signatures(..labels) = block(breakable: false, above: 5em, grid(
  columns: (1fr,) * labels.pos().len(),
  gutter: 2em,
  ..labels.pos().map(each => block(width: 100%, stroke: (top: 0.5pt), inset: (top: 5pt), text(size: 0.9em, each))),
))
