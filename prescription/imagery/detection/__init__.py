"""Finding weeds in an orthomosaic."""
