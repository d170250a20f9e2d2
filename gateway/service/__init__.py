"""The running gateway: links, core, journal and destinations on one event loop."""
