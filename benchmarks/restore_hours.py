"""Reconfigures a SimBench grid over hours of its own profiles, and replays each in pandapower."""

import argparse
import logging
import time
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import simbench

import gridbound

STEPS_AN_HOUR = 4
MOST_REPLAYED = 168


def hourly_profiles(net, first_day, days):
    """The mean of each hour, by kind of element and column."""
    found = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    rows = slice(24 * first_day, 24 * (first_day + days))
    return {
        key: found[key].groupby(np.arange(len(found[key])) // STEPS_AN_HOUR).mean().iloc[rows]
        for key in (("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw"))
    }


def settings_of(net, profiles):
    def table(values):
        return values.set_axis(pd.RangeIndex(1, len(values) + 1, name="hour"))

    def by_bus(column):
        return table(profiles["load", column].T.groupby(net.load.bus).sum().T)

    return {
        "hours": "all",
        "hourly_load": by_bus("p_mw"),
        "hourly_reactive_load": by_bus("q_mvar"),
        "hourly_availability": table(profiles["sgen", "p_mw"].clip(lower=0).add_prefix("sgen ")),
    }


def replay(net, profiles, settings, result):
    """The largest differences in losses and voltage, and how many hours break a limit."""
    net, errors, broken = gridbound.apply(net, result, settings=settings), [], 0
    rows = result.solution["levels"]
    for row in rows[:: -(-len(rows) // MOST_REPLAYED)]:
        for (kind, column), values in profiles.items():
            net[kind][column] = values.iloc[row["hour"] - 1]
        net.sgen["p_mw"] = net.sgen.p_mw.clip(lower=0)
        pp.runpp(net, numba=False, tolerance_mva=1e-9)
        loss_kw = 1000 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())
        voltage = net.res_bus.vm_pu
        errors.append((loss_kw / row["loss_kw"] - 1, voltage.min() - row["min_voltage_pu"]))
        loading = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
        is_out = (voltage < net.bus.min_vm_pu) | (voltage > net.bus.max_vm_pu)
        broken += bool(loading > 100 or is_out.any())
    return *np.abs(errors).max(axis=0), broken


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grid", default="1-MV-semiurb--0-sw")
    parser.add_argument("--first-day", type=int, default=140)
    parser.add_argument("--days", type=int, nargs="+", default=[1, 7])
    parser.add_argument("--representative-hours", type=int)
    parser.add_argument("--time-limit", type=float)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    net = simbench.get_simbench_net(given.grid)
    print("hours | start, kWh | found, kWh | gap | evaluations | s | CPU s | differences | broken")
    for days in given.days:
        profiles = hourly_profiles(net, given.first_day, days)
        settings = settings_of(net, profiles)
        if given.representative_hours:
            settings["representative_hours"] = given.representative_hours
        started = time.process_time()
        result = gridbound.solve("restore", net, settings=settings, time_limit=given.time_limit)
        seconds, own = time.process_time() - started, result.solution
        in_losses, in_voltage, broken = replay(net, profiles, settings, result)
        print(
            f"{own['hours']} | {own['start_loss_kwh']:.1f} | {own['loss_kwh']:.1f} | "
            f"{result.gap:.1%} | {result.evaluations} | {result.seconds:.1f} | {seconds:.1f} | "
            f"{in_losses:.0e}, {in_voltage:.0e} p.u. | {broken}"
        )


if __name__ == "__main__":
    main()
