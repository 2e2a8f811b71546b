"""The proving ground: the real loop on physical heaters that no fitted model can express."""
