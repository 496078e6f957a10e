"""Methods that prove a layout optimal, for fixed prices."""
