"""Domains: reading, checking, distributing and refining meshes."""
