"""The temperatures of the rooms that heaters stand in, °C. They tell a plant at rest from a warm one."""

COOL_ROOM = 12.0  # a cooler that reads less has probably been running
USUAL_ROOM = 22.0
WARM_ROOM = 32.0  # an unheated plant that reads no more has little cooling left
HOT_ROOM = 40.0  # one that reads more is more likely still cooling than at rest
HOTTEST_ROOM = 50.0  # one that reads more is never taken to be at rest
