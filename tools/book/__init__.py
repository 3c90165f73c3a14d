"""The site's settings, reading order and API pages."""
