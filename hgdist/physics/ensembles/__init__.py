"""An ensemble is one pulse for many members, which differ in their laser or in their system."""
