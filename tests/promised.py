"""Reads promised.json, in which a dot parts a JSON key from one inside it."""

import json
from pathlib import Path

PROMISED = json.loads(Path(__file__).with_suffix(".json").read_bytes())


def keys_of(value):
    """Every key at any depth, as in "plans.map.products.name". A list stands for its items."""
    if isinstance(value, list):
        return set().union(*map(keys_of, value))
    if not isinstance(value, dict):
        return set()
    return {*value, *(f"{key}.{it}" for key, item in value.items() for it in keys_of(item))}


def missing_from(printed, name):
    """The promised keys of a command or a route that needs a rig, which its answer lacks."""
    return set(PROMISED["live_keys"][name].split()) - keys_of(printed)
