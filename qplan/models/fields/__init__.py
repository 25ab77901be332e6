"""The fields that several models share, such as arrivals and durations, as a scenario spells them."""
