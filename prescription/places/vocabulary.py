"""What people and their apps call positions, fields and ground that gets no spray."""

from prescription.tables.vocabulary import word_set

POSITION = word_set(
    "wkt geometry geom coordinates coordinate coords position location gps geopoint koordinaten "
    "latlon latlng latlong lonlat"
)
ACCURACY = word_set("accuracy acc hacc hrms genauigkeit")
NOT_METRES_ACROSS = word_set("mm cm ft feet v vertical altitude")
"""In the name of an accuracy: it is not the horizontal one in metres."""
BOUNDARY = word_set("boundary boundaries field fields outline border grenze feldgrenze perimeter")
NO_SPRAY = word_set(
    "nospray nosprayzone nosprayzones keepout exclusion exclusions obstacle obstacles"
)
WATER = word_set(
    "ditch ditches well wells pond ponds creek stream slough graben graeben teich brunnen "
    "gewasser gewaesser fosse etang puits sloot sloten zanja pozo"
)
FIELD_NAME = (
    "field name",
    "fieldname",
    "field",
    "name",
    "schlagname",
    "schlag",
    "paddock",
    "parcelle",
    "parcel",
    "nom",
    "nombre",
    "naam",
    "title",
    "label",
)
FARM_NAME = ("farm name", "farmname", "farm", "betrieb")
CUSTOMER_NAME = ("customer", "client name", "client", "grower", "kunde")
