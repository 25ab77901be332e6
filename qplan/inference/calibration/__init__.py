"""The settings at which a scenario best gives what was measured, and how far the measurements fix them.

figures.py       one measured value with its error, and how far a prediction is from it
measurements.py  a scenario's `measured` field, as figures with their settings
unknowns.py      the settings that are varied, on a scale that suits a search
predictor.py     the figures that the scenario gives, exactly or with common random numbers
estimation.py    the best values, and the range of each that the figures allow
comparison.py    how well those values fit, also at a load that is left out
advice.py        which settings cannot be told apart, and what would tell
conditions.py    the least favourable ends of the ranges, as a scenario's conditions
curves.py        the predictions between the measurements, for a plot
outcome.py       what a calibration answers with
calibrate.py     all of that in order

A *point* is an array with a coordinate for each unknown. A *residual* is a miss in standard errors.
"""
