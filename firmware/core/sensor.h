/* Sampling one channel's sensor. */
#pragma once

#include "convert.h"

#define READING_TICKS (READING_MS / TICK_MS)

struct sampler {
    const struct setup *setup;
    uint8_t channel, phase;
    struct analog_range range;
    uint16_t sum;
    uint8_t sound, stray, stray_fault;
};

void sampler_start(struct sampler *sampler, const struct setup *setup, uint8_t channel);
/* Call each tick. Once in READING_MS it fills in `reading` and returns true. */
bool sampler_tick(struct sampler *sampler, struct reading *reading);
