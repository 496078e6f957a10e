"""Good layouts, quickly and with no proof."""
