from tests.prescription.user_files import said, site

__all__ = ["said", "site"]
