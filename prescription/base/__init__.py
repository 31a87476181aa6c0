"""What every step uses: messages, units, frames, fields, options, safe output and pages."""
