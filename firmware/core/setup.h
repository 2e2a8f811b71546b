/* What the board is wired to. It is fixed when the image is built. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define CHANNELS 2
#define ID_LENGTH 16
#define FULL_DUTY 10000

#define TICK_MS 2      /* one ADC sample */
#define STEP_MS 10     /* one decision on the outputs */
#define READING_MS 200 /* whole cycles of both 50 and 60 Hz, so that mains hum averages out */

enum sensor { SENSOR_NONE, SENSOR_THERMISTOR, SENSOR_TMP36, SENSOR_CURRENT, SENSOR_MAX31855, SENSOR_MAX31865 };
enum output { OUTPUT_NONE, OUTPUT_PWM, OUTPUT_RELAY };

struct relay_setup {
    uint16_t cycle, min_on, min_off; /* in steps */
};

struct channel_setup {
    uint8_t sensor, output;
    bool is_on_contactor;
    float limit;
    uint16_t lookahead_ms;
    struct relay_setup relay;
    float ntc_ohms, ntc_beta, pull_up_ohms;
    float shunt_ohms, at_4ma, at_20ma;
    float rtd_ohms, rtd_reference_ohms;
    uint8_t rtd_wires;
};

struct setup {
    char id[ID_LENGTH];
    uint16_t silence_ms, sensor_grace_ms, pwm_hz, adc_millivolts;
    uint8_t mains_hz;
    bool has_external_reference;
    struct channel_setup channels[CHANNELS];
};
