"""The local web pages: the technician's app and the cab screen."""
