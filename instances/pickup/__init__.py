"""The data of the load pick-up study: the units and loads that a blackout has left."""
