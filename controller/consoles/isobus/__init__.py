"""An ISO 11783-10 task controller, written from the open AgIsoStack++ and not from the standard."""
