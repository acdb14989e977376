"""DC optimal power flow and nodal prices."""
