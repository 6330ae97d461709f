"""The stages strung together into whole jobs, and the settings that steer them."""
