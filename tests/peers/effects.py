"""Prints the values in test_effects.py. It needs pyfixest."""

import pandas as pd
import pyfixest as pf

castle = pd.read_csv("jaxboot/data/castle.csv")
castle = castle[(castle.state * 7 + castle.year * 3) % 11 > 2].assign(band=lambda d: d.state % 4)
for effects in ["state + year", "state + band^year"]:
    for weights in [None, "population"]:
        fit = pf.feols(f"homicide ~ law + unemployment | {effects}", castle, weights=weights)
        print(effects, weights, fit.coef().round(9).tolist())
