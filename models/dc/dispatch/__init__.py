"""DC optimal power flow: offers, losses, nodal prices and their check."""
