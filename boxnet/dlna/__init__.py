"""The media server that televisions find and play. A box imports it only with --dlna."""
