#include "convert.h"

#include <math.h>

#define ADC_COUNTS 1024.0f
#define KELVIN 273.15f
#define NEWTON_STEPS 4

static struct reading faulty(uint8_t fault)
{
    return (struct reading){.fault = fault};
}

struct analog_range analog_range(const struct channel_setup *setup, uint16_t adc_millivolts)
{
    float per_millivolt = ADC_COUNTS / adc_millivolts, per_milliamp = per_millivolt * setup->shunt_ohms;
    switch (setup->sensor) {
    case SENSOR_TMP36: /* -40 to 150 °C */
        return (struct analog_range){100 * per_millivolt, 2000 * per_millivolt, FAULT_OPEN, FAULT_RANGE};
    case SENSOR_CURRENT: /* a transmitter signals its own failure beyond these */
        return (struct analog_range){3.6f * per_milliamp + 1, 21 * per_milliamp - 1, FAULT_OPEN, FAULT_SHORT};
    default:
        return (struct analog_range){4, 1019, FAULT_SHORT, FAULT_OPEN};
    }
}

float analog_celsius(const struct channel_setup *setup, uint16_t adc_millivolts, float count)
{
    float share = count / ADC_COUNTS, millivolts = share * adc_millivolts;
    if (setup->sensor == SENSOR_TMP36)
        return (millivolts - 500) / 10;
    if (setup->sensor == SENSOR_CURRENT)
        return setup->at_4ma + (millivolts / setup->shunt_ohms - 4) / 16 * (setup->at_20ma - setup->at_4ma);
    float ohms = setup->pull_up_ohms * share / (1 - share);
    float inverse = 1 / (25 + KELVIN) + logf(ohms / setup->ntc_ohms) / setup->ntc_beta;
    /* Odd settings can leave the beta model's range: that must read hot, not cold. */
    return 1 / fmaxf(inverse, 1 / 2000.0f) - KELVIN;
}

/* The ITS-90 reference function of type K, in mV, highest power first. */
#define TYPE_K_TERMS 11
static const float TYPE_K_BELOW_ZERO[TYPE_K_TERMS] = {
    -1.63226975e-23f, -1.98892669e-20f, -1.04516094e-17f, -3.10888729e-15f, -5.74103274e-13f, -6.75090592e-11f,
    -4.99048288e-9f,  -3.28589068e-7f,  2.36223736e-5f,   3.94501280e-2f,   0,
};
static const float TYPE_K_ABOVE_ZERO[TYPE_K_TERMS] = {
    0,               -1.21047213e-26f, 9.71511472e-23f, -3.20207200e-19f, 5.60750591e-16f,  -5.60728449e-13f,
    3.18409457e-10f, -9.94575929e-8f,  1.85587700e-5f,  3.89212050e-2f,   -1.76004137e-2f,
};

static float type_k_millivolts(float celsius, float *slope)
{
    const float *terms = celsius < 0 ? TYPE_K_BELOW_ZERO : TYPE_K_ABOVE_ZERO;
    float sum = *slope = 0;
    for (uint8_t index = 0; index < TYPE_K_TERMS; index++) {
        *slope = *slope * celsius + sum;
        sum = sum * celsius + terms[index];
    }
    float away = celsius - 126.9686f;
    return celsius < 0 ? sum : sum + 0.1185976f * expf(-1.183432e-4f * away * away);
}

struct reading max31855_reading(const uint8_t bytes[4])
{
    int16_t hot = (int16_t)((uint16_t)bytes[0] << 8 | bytes[1]);
    int16_t cold = (int16_t)((uint16_t)bytes[2] << 8 | bytes[3]);
    /* D17 and D3 always read 0, and a data line that is stuck low must not pass for 0 °C. */
    if (hot & 0x02 || cold & 0x08 || !(hot | cold))
        return faulty(FAULT_NO_CHIP);
    if (hot & 0x01 || cold & 0x07)
        return faulty(cold & 0x04 ? FAULT_SHORT_TO_SUPPLY : cold & 0x02 ? FAULT_SHORT_TO_GROUND : FAULT_OPEN);

    /* The chip takes the thermocouple for a straight line, and so reads 30 K low at 1300 °C. */
    float celsius = hot / 16.0f, junction = cold / 256.0f, slope;
    float millivolts = (celsius - junction) * 0.041276f + type_k_millivolts(junction, &slope);
    if (millivolts < -5.9f || millivolts > 54.9f)
        return faulty(FAULT_RANGE);
    for (uint8_t step = 0; step < NEWTON_STEPS; step++) {
        float error = type_k_millivolts(celsius, &slope) - millivolts;
        celsius -= error / slope;
    }
    return (struct reading){.celsius = celsius};
}

/* Callendar-Van Dusen, with the coefficients of IEC 60751. */
static float platinum_celsius(float ratio)
{
    const float a = 3.9083e-3f, b = -5.775e-7f, c = -4.183e-12f;
    float t = (ratio - 1) / a;
    for (uint8_t step = 0; step < NEWTON_STEPS; step++) {
        float error = 1 + t * (a + t * b) + (t < 0 ? c * (t - 100) * t * t * t : 0) - ratio;
        t -= error / (a + 2 * b * t);
    }
    return t;
}

struct reading max31865_reading(const struct channel_setup *setup, const uint8_t registers[MAX31865_REGISTERS])
{
    uint16_t word = (uint16_t)registers[1] << 8 | registers[2], code = word >> 1;
    uint8_t status = registers[7];
    float ratio = code / 32768.0f * setup->rtd_reference_ohms / setup->rtd_ohms;
    if (status & 0x04)
        return faulty(FAULT_VOLTAGE);
    if (status & 0x38)
        return faulty(FAULT_WIRING);
    /* The ratios are those of 850 and -200 °C. At full scale the true value could be any higher one. */
    if (status & 0x80 || ratio > 3.906f || code == 0x7FFF)
        return faulty(FAULT_OPEN);
    if (status & 0x40 || ratio < 0.185f)
        return faulty(FAULT_SHORT);
    if (word & 1)
        return faulty(FAULT_WIRING);
    return (struct reading){.celsius = platinum_celsius(ratio)};
}
