"""Reading and checking the site's configuration, device profiles and code tables."""
