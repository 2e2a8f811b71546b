/* From a sensor's raw answer to a temperature or a fault. */
#pragma once

#include "setup.h"

enum fault {
    FAULT_NONE,
    FAULT_STARTING,
    FAULT_NO_SENSOR,
    FAULT_OPEN,
    FAULT_SHORT,
    FAULT_SHORT_TO_GROUND,
    FAULT_SHORT_TO_SUPPLY,
    FAULT_NO_CHIP,
    FAULT_VOLTAGE,
    FAULT_WIRING,
    FAULT_RANGE,
};

struct reading {
    float celsius; /* 0 with a fault */
    uint8_t fault;
};

/* The ADC counts that a sound sensor can give, and what those beyond them mean. */
struct analog_range {
    uint16_t least, most;
    uint8_t below, above;
};

#define MAX31865_REGISTERS 8

struct analog_range analog_range(const struct channel_setup *setup, uint16_t adc_millivolts);
/* `count` is a mean of samples within the range. */
float analog_celsius(const struct channel_setup *setup, uint16_t adc_millivolts, float count);

struct reading max31855_reading(const uint8_t bytes[4]);
struct reading max31865_reading(const struct channel_setup *setup, const uint8_t registers[MAX31865_REGISTERS]);
