"""Distribution feeder physics: a sweep power flow, Pyomo equations and an independent check."""
