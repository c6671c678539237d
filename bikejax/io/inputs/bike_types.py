"""What operators call their types of vehicle."""

from __future__ import annotations

import enum
import re
from collections.abc import Mapping
from typing import Any

from bikejax.io.files.vocabulary import squeeze


class BikeType(enum.IntEnum):
    CLASSIC = 0
    ELECTRIC = 1
    # A scooter, a moped or a car.
    NO_BIKE = 2
    # Some exports call every bike docked, whatever its type.
    DOCKED = 3
    UNKNOWN = 4


# The first that is found in a name decides. They are matched with no case, accents or punctuation.
_WORDS = {
    BikeType.NO_BIKE: "scooter|trottinette|patinete|monopattino|hulajnoga|moped|roller|^car$",
    BikeType.CLASSIC: (
        "nonelectri|notelectri|classi|clasic|klassi|mechani|mecani|meccani|acoustic|human|manual|muscol|muscul"
    ),
    BikeType.ELECTRIC: (
        "electr|eletr|elettr|elektr|pedelec|assist|^boost|^vae$|sahko|电|電"
        "|^e(bike|bicycle|bici|cycle|velo|fit)|(?<!l)ebikes?$"
    ),
    BikeType.DOCKED: "^docked",
}
_PLAIN = (
    "standard|regular|normal|conventional|traditional|pedal|iconic|^fit$|smart|^(bike|bicycle|velo|bici|bicicleta)s?$"
)


def type_named(name: str | None) -> BikeType:
    text = squeeze(name or "")
    for kind, words in _WORDS.items():
        if re.search(words, text):
            return kind
    return BikeType.CLASSIC if re.search(_PLAIN, text) else BikeType.UNKNOWN


def type_described(vehicle: Mapping[str, Any]) -> BikeType:
    """From an entry of GBFS's `vehicle_types`."""
    form = str(vehicle.get("form_factor") or "")
    propulsion = str(vehicle.get("propulsion_type") or "")
    if form and "bicycle" not in form.lower():
        return BikeType.NO_BIKE
    return type_named(propulsion or str(vehicle.get("name") or ""))
