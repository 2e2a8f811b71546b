# What the board is wired to. Only a new image changes these: no command on the serial line can.
# Override them on make's command line, or in a file of your own: make flash BOARD=/path/kiln.mk

BOARD_ID = heatloop
SILENCE_MS = 3000
SENSOR_GRACE_MS = 1000
# The channels that the contactor serves: "1 2", 1, 2 or none.
CONTACTOR = 1 2
PWM_HZ = 250
MAINS_HZ = 50
# vcc, or external for a reference on the AREF pin.
ADC_REFERENCE = vcc
ADC_MILLIVOLTS = 5000

# SENSOR: thermistor, tmp36, current, max31855, max31865 or none. OUTPUT: relay, pwm or none.
SENSOR1 = thermistor
OUTPUT1 = relay
LIMIT1 = 80
LOOKAHEAD_MS1 = 3000
CYCLE_MS1 = 10000
MIN_ON_MS1 = 500
MIN_OFF_MS1 = 500
NTC_OHMS1 = 10000
NTC_BETA1 = 3950
PULL_UP_OHMS1 = 10000
SHUNT_OHMS1 = 220
AT_4MA1 = 0
AT_20MA1 = 200
RTD_OHMS1 = 100
RTD_REFERENCE_OHMS1 = 430
RTD_WIRES1 = 2

SENSOR2 = none
OUTPUT2 = none
LIMIT2 = 80
LOOKAHEAD_MS2 = 3000
CYCLE_MS2 = 10000
MIN_ON_MS2 = 500
MIN_OFF_MS2 = 500
NTC_OHMS2 = 10000
NTC_BETA2 = 3950
PULL_UP_OHMS2 = 10000
SHUNT_OHMS2 = 220
AT_4MA2 = 0
AT_20MA2 = 200
RTD_OHMS2 = 100
RTD_REFERENCE_OHMS2 = 430
RTD_WIRES2 = 2
