"""The estimation of a beam from its signals, which `fit` does and `plan` forecasts."""
