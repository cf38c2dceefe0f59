"""Policies: what caches hold as time passes. Nothing here does I/O, and all needs numpy alone.

`table` lists the policies. A policy gives each helper a `cache.Cache`, and `playback` plays
requests through those, on the walks that `journeys` finds for them.

`ordinary` has the caches that know only their own requests. `guided` and `prefetch` have two
sides, which share nothing but the messages of `exchange`:

    helper                                          coordinator
    guided.GuidedCache  -------- DemandReport ----> forecaster.Forecaster
      local_demand: its own requests                  fleet_demand: everyone's requests
      worth: what each file would save                catchments: who passes each helper
                        <--- Forecast, Vicinity ---   allowances: shares of the budget

The live agents carry those messages over MQTT. In a simulation, `guided_group` hands them over.
"""
