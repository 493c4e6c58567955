// The look of the PDF. pdf.py appends the book, as calls of these functions.

#let blue = rgb("#005a8c")
#let green = rgb("#007a59")
#let grey = luma(90)
#let pale = luma(246)
#let text-width = 160mm
#let page-of(target) = context counter(page).at(target).first()

// Pages

#let running-head = context {
  let now = here().page()
  let begun = query(<chapter>).filter(mark => mark.location().page() <= now)
  if begun.len() > 0 and begun.last().location().page() < now {
    align(center, text(9pt, grey, emph(begun.last().value)))
  }
}

#let book(title, subtitle, author, notes, body) = {
  set document(title: title + ": " + subtitle, author: author)
  set page("a4", margin: (x: (210mm - text-width) / 2, y: 25mm))
  // Libertinus's tilde, which every model's formula has, looks like a dash.
  let tilde = (name: "DejaVu Serif", covers: regex("~"))
  set text(11pt, font: (tilde, "Libertinus Serif", "DejaVu Serif", "DejaVu Sans"))
  set text(lang: "en", region: "GB")
  set par(justify: true, leading: 0.6em, spacing: 0.95em)
  set list(indent: 0.6em, spacing: 0.75em)
  set enum(indent: 0.3em, spacing: 0.75em)
  set math.accent(dotless: false)
  set math.mat(column-gap: 1em)
  show raw: set text(font: "DejaVu Sans Mono")
  show link: set text(blue)

  page({
    set par(justify: false)
    v(2fr)
    text(40pt, blue, strong(title))
    block(above: 1.8em, below: 3em, text(22pt, subtitle))
    text(14pt, author)
    v(3fr)
    for note in notes { par(text(10pt, note)) }
  })
  // A page's printed number is its place in the file, as a printer's dialogue asks for it.
  set page(numbering: "1", header: running-head)
  body
}

#let new-chapter(part, title) = {
  pagebreak(weak: true)
  [#metadata(title)<chapter>]
  v(12mm)
  if part != none {
    show heading: set text(13pt, grey, weight: "regular")
    heading(level: 1, smallcaps(part))
  }
}

#let headed(rank, level, body) = {
  let (size, above, below) = ((23pt, 14pt, 22pt), (15pt, 22pt, 11pt), (12pt, 17pt, 9pt))
    .at(calc.min(rank, 3) - 1)
  show heading: set text(size, hyphenate: false)
  show heading: set par(justify: false)
  show heading: set block(above: above, below: below)
  heading(level: level, body)
}

#let number(body) = strong(body) + h(0.25em)

// The table of contents

#let entry(target, body) = link(target, text(black, {
  body
  box(width: 1fr, inset: (x: 3pt), repeat(gap: 3pt, text(grey)[.]))
  page-of(target)
}))
#let part-entry(title) = block(above: 16pt, sticky: true, text(blue, smallcaps(title)))
#let chapter-entry(target, body) = block(above: 8pt, below: 5pt, strong(entry(target, body)))
#let section-entry(target, body) = {
  set strong(delta: 0)
  block(spacing: 4.5pt, inset: (left: 1em), text(9.5pt, entry(target, body)))
}
#let contents(body) = {
  set par(justify: false, leading: 0.4em)
  headed(1, 1)[Contents]
  columns(2, gutter: 8mm, text(10pt, body))
}

// Links, which must also serve on paper

#let paged(target, body) = link(target, {
  body
  text(0.85em, grey, weight: "regular")[ (p.~#page-of(target))]
})
#let outside(address, body) = link(address, body) + footnote(link(address))

// Paragraphs and boxes

#let small-title(body) = block(sticky: true, strong(body))
#let reference(body) = block(par(hanging-indent: 1.5em, justify: false, body))
#let term(body) = block(sticky: true, below: 0.6em, strong(body))
#let definition(body) = block(above: 0.6em, inset: (left: 1.3em), width: 100%, body)
#let quotation(body) = block(spacing: 1.2em, inset: (x: 1.5em), width: 100%, body)
#let documented(body) = block(width: 100%, text(10pt, body))
#let onward(body) = block(above: 0.6em, width: 100%, align(right, text(10pt, body)))

// A short box stays on one page.
#let ruled(colour, fill, body) = block(spacing: 1.3em, context block(
  width: 100%,
  breakable: measure(body, width: text-width).height > 60mm,
  fill: fill,
  stroke: (left: 2pt + colour),
  inset: (x: 9pt, y: 8pt),
  body,
))
#let note(body) = ruled(blue, blue.lighten(94%), body)
#let exercise(body) = ruled(green, none, body)
#let solution(body) = block(above: 1.8em, width: 100%, body)
#let unfolded(body) = block(above: 1.4em, width: 100%, text(9.5pt, body))

// Code. It shrinks until its lines fit, apart from any so long that they must wrap.

#let listing(source, language, ..look) = {
  let lines = source.split("\n")
  let lengths = lines.map(line => line.clusters().len()).filter(length => length <= 110)
  let ems = 0.603 * calc.max(1, ..lengths)
  block(width: 100%, above: 0.8em, below: 1em, breakable: lines.len() > 14, ..look, layout(room => {
    show raw: set text(calc.clamp(room.width.pt() / ems, 6.5, 8.2) * 1pt)
    set par(justify: false, leading: 0.5em)
    raw(source, lang: language, block: true)
  }))
}
#let code(source, language) = listing(source, language, fill: pale, inset: 6pt, radius: 2pt)
#let output(source) = listing(source, none, stroke: (left: 0.6pt + grey), inset: (x: 6pt, y: 3pt))
#let signature(source) = block(
  above: 1.4em,
  sticky: true,
  width: 100%,
  fill: pale,
  inset: 5pt,
  par(justify: false, hanging-indent: 2em, text(8.5pt, font: "DejaVu Sans Mono", strong(source))),
)

// Equations and figures

#let equation(tag, formula) = block(width: 100%, breakable: false, layout(room => {
  let margin = measure(tag).width + 6pt
  let width = measure(formula).width
  let share = calc.min(1, (room.width - margin) / width)
  let left = if width + 2 * margin < room.width { margin } else { 0pt }
  grid(
    columns: (left, 1fr, margin),
    align: (auto, center + horizon, right + horizon),
    none, text(share * 1em, formula), tag,
  )
}))

#let picture(file, alt) = block(width: 100%, layout(room => {
  let natural = measure(image(file))
  let share = calc.min(0.8, room.width / natural.width, 195mm / natural.height)
  align(center, image(file, alt: alt, width: share * natural.width))
}))
#let illustration(body) = block(breakable: false, spacing: 1.4em, width: 100%, body)
#let figure-caption(body) = block(above: 0.7em, text(9.5pt, body))

// Tables

#let table-caption(body) = block(sticky: true, above: 1.2em, below: 0.7em, text(9.5pt, body))
#let tables(body) = block(width: 100%, below: 1.3em, body)
#let spanning(body) = block(width: 100%, outset: (bottom: 3.5pt), stroke: (bottom: 0.4pt), body)
#let table-size = 9.5pt
#let gutter = 8pt

// Each column gets its least width, and a share of the rest by how much more it could use.
#let share-out(least, most, room) = {
  let wanted = most.sum() - least.sum()
  let spare = calc.max(0pt, room - least.sum())
  if wanted <= spare {
    return most.map(width => width + calc.min(6pt, (spare - wanted) / most.len()))
  }
  least.zip(most).map(((low, high)) => low + spare / wanted * (high - low))
}

// `samples` has, for each column, its longest words and its longest cells.
#let fitted(samples, head-rows, head, body) = block(width: 100%, layout(room => {
  let widest(parts) = calc.max(0pt, ..parts.map(part => measure(text(table-size, part)).width))
  let least = samples.map(((words, cells)) => widest(words) + gutter + 1pt)
  let most = samples.zip(least).map((((words, cells), low)) => {
    calc.max(low, widest(cells) + gutter + 1pt)
  })
  // The type shrinks before a column of text becomes a column of single words.
  let easy = least.zip(most).map(((low, high)) => calc.max(low, calc.min(high, 50pt)))
  let scale = calc.min(1, calc.max(0.85, room.width / easy.sum()), room.width / least.sum())
  let floor = if easy.sum() * scale <= room.width + 0.01pt { easy } else { least }
  set text(scale * table-size, hyphenate: false, number-width: "tabular")
  set par(justify: false, leading: 0.45em)
  show table.cell: cell => if cell.y < head-rows { strong(cell) } else { cell }
  block(breakable: body.len() > 12 * samples.len(), stroke: (y: 0.7pt), table(
    columns: share-out(floor, most, room.width / scale).map(width => scale * width),
    inset: (x: scale * gutter / 2, y: 3.5pt),
    align: (x, y) => if y < head-rows { bottom } else { top },
    stroke: (x, y) => if y > head-rows { (top: 0.3pt + luma(215)) },
    ..if head-rows > 0 { (table.header(..head, table.hline(stroke: 0.4pt)),) },
    ..body,
  ))
}))
