"""Decode heads and guidance networks, which work on a backbone's levels."""
