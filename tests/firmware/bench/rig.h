/* What is wired to one channel: a heated mass, and a sensor that may be broken. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define AMBIENT 20.0

struct rig {
    /* Full power would hold the mass `gain` K above ambient. With a lag of 0 it keeps its temperature. */
    double gain, lag, sensor_lag;
    double mass, probe, peak;
    bool is_relay_stuck;
    char sensor[16], fault[16];

    uint8_t position, address; /* within an SPI transfer */
    uint8_t registers[8];
    double converted_at; /* of a MAX31865's running conversion, or 0 */
};

void rig_advance(struct rig *rig, double seconds, bool has_power);
uint32_t rig_millivolts(const struct rig *rig, double now);
uint8_t rig_spi(struct rig *rig, uint8_t byte, int mode, double now);
