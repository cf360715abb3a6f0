"""A throw-away Ceph, and a proxy to put in front of it."""
